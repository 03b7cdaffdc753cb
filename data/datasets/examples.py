"""The bundled examples, with the windows in which they were really watched."""

from dataclasses import dataclass
from typing import cast

from ratefield.data._utils.errors import InputError
from ratefield.data.core.events import Events
from ratefield.data.core.window import Window
from ratefield.data.io.reader import read_events
from ratefield.data.synthetic.city import CITY, city
from ratefield.data.synthetic.landscape import LANDSCAPE, landscape
from ratefield.data.synthetic.outbreak import OUTBREAK, outbreak

from .boundaries import BUNDLED


@dataclass(frozen=True)
class Example:
    """The description of an example.

    Attributes
    ----------
    title : str
        Its name on the page.
    credit : str
        Where the data comes from.
    window : Window
        The area and period that were watched.
    noun : str
        What its events are called, in the plural.
    """

    title: str
    credit: str
    window: Window
    noun: str = "events"


_USGS = "USGS ComCat, magnitude 4.5 and up"
EXAMPLES = {
    "earthquakes": Example("Earthquakes, worldwide", _USGS, Window.globe("2000", "2025"), "earthquakes"),
    "japan": Example(
        "Earthquakes, Japan", _USGS, Window.box(122, 22, 150, 46, "EPSG:4326", "2000", "2025"), "earthquakes"
    ),
    "cyclones": Example(
        "Tropical cyclone genesis", "NOAA IBTrACS, first fix of each", Window.globe("1980", "2025"), "cyclones"
    ),
    "city": Example("Simulated city crime", "Simulated: invented crimes, streets and districts", CITY, "crimes"),
    "landscape": Example(
        "Simulated, with covariates", "Simulated: the rate rises with elevation, and not with noise", LANDSCAPE
    ),
    "outbreak": Example(
        "Simulated outbreak, with a population",
        "Simulated: invented towns and cases, with one lasting area of raised risk and one late flare-up",
        OUTBREAK,
        "cases",
    ),
}


def example(name: str = "earthquakes") -> Events:
    """Load events to try, with no download.

    Parameters
    ----------
    name : {"earthquakes", "japan", "cyclones", "city", "landscape", "outbreak"}, default "earthquakes"
        Earthquakes of magnitude 4.5 and up, worldwide or around Japan (USGS ComCat); the first fixes of tropical
        cyclones (NOAA IBTrACS); simulated crimes of six kinds, with districts and streets; simulated events whose
        rate rises with elevation; or simulated cases of a disease, whose population
        comes from `ratefield.data.synthetic.outbreak.outbreak`.

    Returns
    -------
    Events
        The events, in the window in which they were watched for.

    Raises
    ------
    InputError
        If there is no example of that name.

    Examples
    --------
    >>> from ratefield.data import example
    >>> events = example("japan")
    >>> events.window
    <Window: box x 122 to 150, y 22 to 46 (WGS 84), 2000-01-01 to 2025-01-01>
    >>> events.window.rate_unit
    'events/km²/day'
    """
    if name not in EXAMPLES:
        raise InputError(f"There is no example called {name!r}. Choose from: {', '.join(EXAMPLES)}.")
    if name == "city":
        return city()
    if name == "landscape":
        return landscape()[0]
    if name == "outbreak":
        return outbreak()[0]
    events = read_events(BUNDLED / f"{name}.parquet", window=EXAMPLES[name].window)
    # Every bundled file is far too small to stay on disk.
    return cast(Events, events)
