"""Find a CRS by its name, its code or its region, and by whether the positions fit it. It works offline."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.database import CRSInfo, query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from ratefield.data._utils.arrays import Array

# A judgement: agencies often carry one zone on past its edge, by up to a third of a UTM zone, to cover their country.
_MARGIN_DEGREES = 2.0
# A judgement: a file that goes by a town's name has its middle within about this many degrees of latitude of it.
_TOWN_DEGREES = 1.0
# The datums of satellite positioning, which today's files use far more often than the older ones beside them.
_USUAL_DATUMS = ("WGS 84", "ETRS89", "NAD83", "GDA2020", "GDA94", "SIRGAS 2000")
# Systems that begin so are defined alike on every datum, and put a point within a few hundred metres of one place.
_SHARED_PROJECTION = re.compile(r" / (UTM zone \d+[NS]|(3-degree )?Gauss-Kruger CM \d+[EW])$")


@dataclass(frozen=True)
class Candidate:
    """A CRS, and where it would put the events.

    Attributes
    ----------
    code : str
        Such as "EPSG:26910".
    name : str
        The name of the CRS.
    area : str
        The region for which it is meant.
    lon, lat : float
        Where the middle of the events would be, in degrees. NaN if there are no positions, or it cannot place them.
    degrees_outside : float
        How far that is outside the region's bounds. Infinite if there is no such place.
    country : str
        The country there, or empty.
    """

    code: str
    name: str
    area: str
    lon: float
    lat: float
    degrees_outside: float
    country: str

    @property
    def fits(self) -> bool:
        """Whether the events would lie in or beside the region for which the CRS is meant."""
        return self.degrees_outside <= _MARGIN_DEGREES


def search_crs(
    text: str,
    x: Array | None,
    y: Array | None,
    country_at: Callable[[float, float], str] = lambda lon, lat: "",
    progress: Callable[[float, str], None] = lambda fraction, doing: None,
    towns: Sequence[tuple[float, float]] = (),
) -> list[Candidate]:
    """List the EPSG systems that match some words, those that fit the positions first.

    Numbers alone seldom settle a CRS: the same easting and northing fit every UTM zone. So the best candidate for each
    place comes before any second one for the same place.

    Parameters
    ----------
    text : str
        Words that must all begin words of the code, the name or the region. With none, only systems on the usual
        datums are tried, and only those that fit are listed.
    x, y : ndarray or None
        The positions as the file has them.
    country_at : callable, optional
        Names the country at a longitude and latitude, or gives "". Places on land then come first.
    progress : callable, optional
        Is given the share done and a description. It may raise to stop the search.
    towns : sequence of tuple of float, optional
        The longitudes and latitudes of towns that the words may name. Systems that put the positions near one are
        listed too, and come first.

    Returns
    -------
    list of Candidate
        The best first.
    """
    words = _words(text)
    matches = [entry for entry, known in _catalogue() if all(f" {word}" in known for word in words)]
    if not words:
        # Trying every system takes several seconds, and lists too many to look through.
        matches = [entry for entry in matches if entry.name.split(" / ")[0] in _USUAL_DATUMS]
    middle = None if x is None or y is None else (float(np.median(x)), float(np.median(y)))
    named = {entry.code for entry in matches}
    if middle is not None:
        matches += [
            entry
            for entry, _ in _catalogue()
            if entry.code not in named and any(_degrees_outside(entry, *town) <= _MARGIN_DEGREES for town in towns)
        ]
    places: dict[str, tuple[float, float]] = {}
    found = []
    for number, entry in enumerate(matches):
        progress(number / len(matches), "Searching")
        shared = _SHARED_PROJECTION.search(entry.name)
        key = shared[1] if shared else entry.code
        if key not in places:
            places[key] = _place(entry.code, middle)
        lon, lat = places[key]
        outside = _degrees_outside(entry, lon, lat)
        wanted = entry.code in named or _is_near(lon, lat, towns)
        if wanted and (words or outside <= _MARGIN_DEGREES):
            country = country_at(lon, lat) if outside <= _MARGIN_DEGREES else ""
            area = getattr(entry.area_of_use, "name", "")
            found.append(Candidate(f"EPSG:{entry.code}", entry.name, area, lon, lat, outside, country))
    return _ranked(found, words, towns)


def _is_near(lon: float, lat: float, towns: Sequence[tuple[float, float]]) -> bool:
    return any(
        np.hypot(((lon - x + 180) % 360 - 180) * np.cos(np.radians(y)), lat - y) <= _TOWN_DEGREES for x, y in towns
    )


def _ranked(found: list[Candidate], words: list[str], towns: Sequence[tuple[float, float]]) -> list[Candidate]:
    def merit(candidate: Candidate) -> tuple[bool, ...]:
        return (
            candidate.code.removeprefix("EPSG:") not in words,
            not candidate.fits,
            not _is_near(candidate.lon, candidate.lat, towns),
            not set(words) & set(_words(candidate.country)),
            not candidate.country,
        )

    def likelihood(candidate: Candidate) -> tuple[float, ...]:
        # Of two systems that are otherwise alike, the one with the longer name is the variant.
        return candidate.name.split(" / ")[0] not in _USUAL_DATUMS, candidate.degrees_outside, len(candidate.name)

    found = sorted(found, key=lambda candidate: (merit(candidate), likelihood(candidate)))
    seen = Counter[str]()
    repeats = {}
    for candidate in found:
        place = f"{candidate.lon:.1f} {candidate.lat:.1f}"
        repeats[candidate.code] = seen[place]
        seen[place] += 1
    return sorted(found, key=lambda c: (merit(c), repeats[c.code]))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


@cache
def _catalogue() -> list[tuple[CRSInfo, str]]:
    """Each system in current use, with the words that find it."""
    entries = query_crs_info("EPSG", [PJType.PROJECTED_CRS, PJType.GEOGRAPHIC_2D_CRS])
    return [
        (entry, " " + " ".join(_words(f"EPSG {entry.code} {entry.name} {getattr(entry.area_of_use, 'name', '')}")))
        for entry in sorted(entries, key=lambda entry: int(entry.code))
    ]


def _place(code: str, middle: tuple[float, float] | None) -> tuple[float, float]:
    """The longitude and latitude of a point, on the system's own datum, which saves looking for a shift."""
    if middle is None:
        return np.nan, np.nan
    try:
        crs = CRS.from_epsg(code)
        base = crs.geodetic_crs
        if base is None or base.prime_meridian is None:
            return np.nan, np.nan
        lon, lat = Transformer.from_crs(crs, base, always_xy=True).transform(*middle)
    except ProjError:
        return np.nan, np.nan
    # Some old systems count in grads, or from another meridian than Greenwich.
    degrees = np.degrees(base.axis_info[0].unit_conversion_factor)
    meridian = np.degrees(base.prime_meridian.longitude * float(base.prime_meridian.unit_conversion_factor))
    if not (abs(lat * degrees) <= 90 and abs(lon * degrees) <= 360):
        return np.nan, np.nan
    return float((lon * degrees + meridian + 180) % 360 - 180), float(lat * degrees)


def _degrees_outside(entry: CRSInfo, lon: float, lat: float) -> float:
    if entry.area_of_use is None or np.isnan(lon):
        return np.inf
    west, south, east, north = entry.area_of_use.bounds
    width = east - west + 360 * (east < west)
    along = (lon - west) % 360
    return float(max(0, min(along - width, 360 - along), south - lat, lat - north))
