"""The bundled towns and countries by name: to label a map, to name a spot, and to search."""

import unicodedata
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import shapely

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.polygons import polygons_of
from ratefield.data.geometry.surface import KM_PER_DEGREE, wrap_longitude

from .boundaries import BUNDLED, Box, countries

# A town of n people is taken to reach this many km times √n, as it would with 3,500 people to the km². A judgement.
_KM_PER_ROOT_PERSON = 0.0095
# The least reach of a town, in km. Many have no recorded population.
_LEAST_REACH = 1.0
# In a box over this many degrees high, a town needs this share of the people of the tenth largest. Judgements: a
# village places nothing on a map of a continent, unless villages are all that there is.
_WIDE_VIEW = 3
_LEAST_OF_TENTH = 0.05
# A city dwarfs a spot if it reaches this many times as far. A judgement.
_VAST = 8
_SHORT_FORMS = {"Mt": "Mount", "St": "Saint", "Ft": "Fort"}
# Two spellings of a name are one place within this many thousandths of a degree, which is about 5 km. A judgement.
_SAME_PLACE = 50
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


@dataclass(frozen=True)
class Place:
    """A town or a country.

    Attributes
    ----------
    name : str
        Its own name.
    country : str
        The country that a town is in. It is empty for a country.
    x, y : float
        Its longitude and latitude.
    bounds : tuple of float
        A box that shows it, in degrees.
    """

    name: str
    country: str
    x: float
    y: float
    bounds: Box


def towns_in(box: Box, columns: int, rows: int) -> list[Place]:
    """Find the largest town in each cell of a grid, so that labels spread over a map.

    Parameters
    ----------
    box : tuple of float
        West, south, east and north, in degrees. Longitudes may run past 180°.
    columns, rows : int
        The grid's cells.

    Returns
    -------
    list[Place]
        The largest first, with longitudes in the box's own range.
    """
    found, x, y = _within(box)
    west, south, east, north = box
    cell = ((y - south) / (north - south) * rows).astype(int) * columns + ((x - west) / (east - west) * columns).astype(
        int
    )
    first = np.sort(np.unique(cell, return_index=True)[1])
    if north - south > _WIDE_VIEW and len(first):
        people = _towns().people.to_numpy()[found[first]]
        first = first[people >= _LEAST_OF_TENTH * people[:10][-1]]
    return _as_places(found[first], x[first])


def countries_in(box: Box, least_width: float) -> list[Place]:
    """Find the countries whose middles are in a box.

    Parameters
    ----------
    box : tuple of float
        As for `towns_in`.
    least_width : float
        Smaller countries are left out. In degrees.

    Returns
    -------
    list[Place]
        The largest first.
    """
    west, south, east, north = box
    found = []
    for width, place in _countries():
        x = (place.x - west) % 360 + west
        if width >= least_width and x <= east and south <= place.y <= north:
            found.append(Place(place.name, "", x, place.y, place.bounds))
    return found


def name_spot(x: float, y: float, reach: float, exactly: bool = False) -> str:
    """Name a spot after the largest town in it, or else by its way from the nearest.

    A city that dwarfs the spot gives way to any smaller place nearby, since its name would not say where the spot is.

    Parameters
    ----------
    x, y : float
        The longitude and latitude of its middle.
    reach : float
        Its radius, in km.
    exactly : bool, default False
        Whether to give the way even from a town that is very near.

    Returns
    -------
    str
        Such as "Flatbush", or "130 km E of Ishinomaki".
    """
    lon, lat = _positions()
    reach = max(reach, 0 if exactly else _LEAST_REACH)
    # A town in a band of latitude is nearer than any outside it, once the band is twice as wide as it is far.
    for band in (0.5, 5, 180):
        rows = np.flatnonzero(np.abs(lat - y) <= band + 2 * reach / KM_PER_DEGREE)
        east = ((x - lon[rows] + 180) % 360 - 180) * np.cos(np.radians((y + lat[rows]) / 2)) * KM_PER_DEGREE
        north = (y - lat[rows]) * KM_PER_DEGREE
        distance = np.hypot(east, north)
        if distance.min(initial=np.inf) < band * KM_PER_DEGREE / 2:
            break
    radius = _KM_PER_ROOT_PERSON * np.sqrt(_towns().people.to_numpy()[rows])
    is_vast = radius > _VAST * max(reach, _LEAST_REACH)
    if (distance[~is_vast] < 2 * max(reach, _LEAST_REACH)).any():
        distance[is_vast] = np.inf
    # Towns are sorted by size. One a little further off is a better landmark than a hamlet.
    town = int(np.argmax(distance <= max(reach, 1.25 * distance.min())))
    name = str(_towns().name.iloc[rows[town]])
    if distance[town] <= max(reach, 0.05):
        return name
    bearing = _COMPASS[round(np.arctan2(east[town], north[town]) / (np.pi / 4)) % 8]
    way = float(f"{distance[town]:.2g}")
    return f"{f'{way:,g} km' if way >= 1 else f'{1000 * way:g} m'} {bearing} of {name}"


def search_places(text: str, near: Box, most: int = 8) -> list[Place]:
    """Find towns and countries by the start of their name, whatever its case and accents.

    Parameters
    ----------
    text : str
        Such as "sao paulo", or "london, canada".
    near : tuple of float
        Places in this box come first, and then the largest.
    most : int, default 8
        How many to give.

    Returns
    -------
    list[Place]
    """
    name, _, country = (part.strip() for part in _folded(text).partition(","))
    if not name:
        return []
    names = _folded_names()
    rows = np.flatnonzero(names.str.startswith(name) | names.str.contains(f" {name}", regex=False))
    if country:
        codes = _towns().country.cat
        rows = rows[
            np.array([_folded(known).startswith(country) for known in codes.categories])[codes.codes.iloc[rows]]
        ]
    people = _towns().people.to_numpy()[rows] + 1.0
    # A whole name, and being in the box, each count as much as being many times as large.
    weight = people * np.where(names.iloc[rows] == name, 30, 1) * np.where(np.isin(rows, _within(near)[0]), 1e4, 1)
    rows = rows[np.argsort(-weight, kind="stable")[:most]]
    towns = _as_places(rows, _positions()[0][rows])
    whole = [place for _, place in _countries() if not country and _folded(place.name) == name]
    begun = [place for _, place in _countries() if not country and _folded(place.name).startswith(name)]
    return list(dict.fromkeys([*whole, *towns[:3], *begun, *towns[3:]]))[:most]


def _within(box: Box) -> tuple[Array, Array, Array]:
    west, south, east, north = box
    lon, lat = _positions()
    band = np.flatnonzero((lat >= south) & (lat < north))
    x = wrap_longitude(lon[band], west)
    inside = x < east
    return band[inside], x[inside], lat[band[inside]]


def _as_places(rows: Array, x: Array) -> list[Place]:
    towns = _towns().iloc[rows]
    y = _positions()[1][rows]
    up = np.maximum(_KM_PER_ROOT_PERSON * np.sqrt(towns.people.to_numpy()), _LEAST_REACH) / KM_PER_DEGREE
    across = up / np.cos(np.radians(y))
    boxes = map(tuple, np.column_stack([x - across, y - up, x + across, y + up]).tolist())
    return [Place(*facts) for facts in zip(towns.name, towns.country, x.tolist(), y.tolist(), boxes, strict=True)]


def _folded(text: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(char))


@cache
def _folded_names() -> pd.Series:
    return _towns().name.str.lower().str.normalize("NFKD").str.replace("[\u0300-\u036f]", "", regex=True)


@cache
def _towns() -> pd.DataFrame:
    table = pd.read_parquet(BUNDLED / "places.parquet", read_dictionary=["country"])
    table = table.sort_values("people", ascending=False, kind="stable")
    return table.drop(_respelled(table)).reset_index(drop=True)


def _respelled(towns: pd.DataFrame) -> pd.Index:
    """The source lists some places twice, as "Mount Pleasant" and "Mt Pleasant". These are the short forms."""
    titled = towns[towns.name.str.match(f"({'|'.join([*_SHORT_FORMS, *_SHORT_FORMS.values()])})\\.? ")]
    full = titled.name
    for short, word in _SHORT_FORMS.items():
        full = full.str.replace(f"^{short}\\.? ", f"{word} ", regex=True)
    is_short = full != titled.name
    pairs = titled.assign(name=full)[is_short].reset_index().merge(titled[~is_short], on="name")
    apart = np.hypot(pairs.longitude_x - pairs.longitude_y, pairs.latitude_x - pairs.latitude_y)
    return pd.Index(pairs["index"][apart < _SAME_PLACE])


@cache
def _positions() -> tuple[Array, Array]:
    return _towns().longitude.to_numpy() / 1000, _towns().latitude.to_numpy() / 1000


@cache
def _countries() -> list[tuple[float, Place]]:
    """Each country's mainland, with its width in degrees of latitude."""
    found = []
    for name, shape in countries().items():
        mainland = max(polygons_of(shape), key=lambda part: part.area * np.cos(np.radians(part.centroid.y)))
        middle = mainland.centroid if mainland.contains(mainland.centroid) else shapely.point_on_surface(mainland)
        width = float(np.sqrt(mainland.area * np.cos(np.radians(middle.y))))
        found.append((width, Place(name, "", middle.x, middle.y, mainland.bounds)))
    return sorted(found, key=lambda pair: -pair[0])
