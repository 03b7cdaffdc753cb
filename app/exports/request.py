"""What to export, and the words that keep its meaning."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import shapely

from ratefield.app.analysis.hotspots import Ranking
from ratefield.app.render.ground import borders
from ratefield.app.render.scene import Scene
from ratefield.app.render.staging import build_scene
from ratefield.app.state.chips import list_chips
from ratefield.app.state.where import remembered_filters
from ratefield.app.state.workspace import Workspace
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.internals import reading_options_of
from ratefield.models.core.queries.forecasts import Forecast

_ENDINGS = re.compile(r"\.[a-z]\w*(\.(gz|bz2|xz|zst|zip))?(?=[\s,]|$)", re.IGNORECASE)
# These chips are said by a picture's own date and titles.
_SAID_ELSEWHERE = ("period", "against", "split")


@dataclass(frozen=True)
class Request:
    """What to export.

    Attributes
    ----------
    workspace : Workspace
        The workspace. All formats but the project use only its active layer's fit.
    view : str
        The camera, time and speed, as the page's address writes them.
    size : int or None
        Cells across a grid, or pixels across an image. None means what suits the format.
    regions : list[tuple[str, Window]]
        The name and area of each row of a region table.
    region : tuple[str, Window] or None
        The named region that narrows the counts.
    ranking : Ranking or None
        The places to number on a map.
    clusters : list[ndarray]
        The outlines of clusters to draw on a map.
    forecast : Forecast or None
        The forecast that a brief gives in place of its usual one.
    flagged : shapely.Geometry or None
        That forecast's top cells, to draw on a map.
    with_events : bool
        Whether an offline page holds the events.
    """

    workspace: Workspace
    view: str = ""
    size: int | None = None
    regions: list[tuple[str, Window]] = field(default_factory=list)
    region: tuple[str, Window] | None = None
    ranking: Ranking | None = None
    clusters: list[Array] = field(default_factory=list)
    forecast: Forecast | None = None
    flagged: shapely.Geometry | None = None
    with_events: bool = False

    @cached_property
    def shown(self) -> Workspace:
        """The workspace with the filters of its fit, so that no export mixes two."""
        return self.workspace.as_fitted()

    @cached_property
    def scene(self) -> Scene:
        """What is on show. It is slow to make."""
        return build_scene(self.shown, self.region)

    @property
    def noun(self) -> str:
        """What the events are called."""
        return self.workspace.layer.noun

    @property
    def title(self) -> str:
        """The heading that was set, or else the layer's name, without the marks of a file's name."""
        name = self.workspace.layer.name
        bare = _ENDINGS.sub("", name).replace("_", " ").strip() or name
        # A short word with no vowel is made of initials.
        bare = (
            re.sub(r"\b(?!(?:by|my|dry|fly|sky|km)\b)[b-df-hj-np-tv-z]{2,3}\b", lambda word: word[0].upper(), bare)
            if bare != name
            else bare
        )
        return self.workspace.display.title or bare[:1].upper() + bare[1:]

    @property
    def count_column(self) -> str | None:
        """The column that says how many events each row stands for, if that is known."""
        layer = self.workspace.layer
        named = (reading_options_of(layer.fitted.model) | layer.origin.options).get("count")
        found = layer.events.report.count_column if layer.events.report else named
        return None if found is None or found.lower() == "none" else str(found)

    @property
    def filters(self) -> list[str]:
        """A phrase for each thing that chose the fit's events, and for the column that counts them."""
        fitted = self.workspace.layer.fitted
        chips = [chip for chip in list_chips(self.shown, None) if chip["action"]["do"] not in _SAID_ELSEWHERE]
        phrases = [f"{chip['name']}: {chip['text']}" for chip in chips]
        if fitted.event_index is None:
            phrases = remembered_filters(fitted.model).describe()
        return phrases + [f"Counted from the column “{self.count_column}”"] * bool(self.count_column)

    @property
    def narrowing(self) -> list[str]:
        """The `filters`, and the region."""
        return self.filters + ([f"Region: {self.region[0]}"] if self.region else [])

    @property
    def pins(self) -> list[tuple[float, float]]:
        """The places to number on a map. Small maps have no room for them."""
        return self.ranking.pins if self.ranking and len(self.scene.rasters) <= 2 else []

    @property
    def lines(self) -> dict[str, list[Array]]:
        """The outlines to draw over a map, of the "flags", "clusters" and "region" that there are."""
        spherical = self.workspace.layer.events.crs is not None
        found = {
            "flags": [] if self.flagged is None else borders.rings(self.flagged, spherical),
            "clusters": self.clusters,
            "region": borders.edge(self.region[1]) if self.region else [],
        }
        return {name: lines for name, lines in found.items() if len(lines)}


def file_name(layer_name: str, content: str, ending: str) -> str:
    """Name a download after its layer and its content, so that it never takes the name of the file that was read.

    Parameters
    ----------
    layer_name : str
        Any endings of files in it are dropped. They may be double, as in "a.csv.gz (2)".
    content : str
        Such as "regions".
    ending : str
        The format's.

    Returns
    -------
    str
    """
    stem = re.sub(r"\W+", "-", _ENDINGS.sub("", layer_name)).strip("-")[:60]
    return f"{'-'.join(filter(None, (stem, content))) or 'rate'}.{ending}"
