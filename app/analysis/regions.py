"""Observed against expected counts in regions."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ratefield.app.formatting.numbers import describe_length
from ratefield.app.render.time.timeline import LEVEL
from ratefield.app.state.layers import Fitted
from ratefield.data import InputError, Window
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import fill_window
from ratefield.data.datasets.boundaries import countries
from ratefield.data.datasets.places import search_places
from ratefield.data.geometry import polygons
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface, wrap_longitude
from ratefield.data.io.column_names import squash
from ratefield.data.io.infer.position_columns import read_shapes
from ratefield.data.io.regions import read_area, read_polygons
from ratefield.data.io.table import SourceTable
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor

from .ground import circle, ground_of
from .place_columns import area_columns, tidy_name
from .risk import against_population

# A judgement: each district costs an integral and a row of the table, so more would make a long wait.
MAX_DISTRICTS = 2000


@dataclass(frozen=True)
class RegionCount:
    """The events observed and expected in a region.

    Attributes
    ----------
    window : Window
        The watched part of the region.
    observed : int or None
        The events there, or None if they are missing or thinned.
    expected : float
        The number that the model expects.
    low, high : int
        The ends of the count's interval, which has the probability `LEVEL`.
    per_head : pandas.Series or None
        A row of `risk.against_population`.
    """

    window: Window
    observed: int | None
    expected: float
    low: int
    high: int
    per_head: pd.Series | None = None


def count_in(fitted: Fitted, region: Window) -> RegionCount | None:
    """Count the events observed and expected in a region.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    region : Window
        An area. With no period of its own, it takes the model's.

    Returns
    -------
    RegionCount or None
        The counts, or None if the region lies outside the window.
    """
    if (window := _watched_part(fitted, region)) is None:
        return None
    distribution = rate_of(fitted.model).near(window).count_distribution(window)
    observed = None
    if fitted.event_index is not None and fitted.events.weight == 1:
        observed = int(fitted.event_index.between(np.array([-np.inf, np.inf]), window)[0])
    return RegionCount(window, observed, distribution.mean, *distribution.interval(LEVEL))


def count_with_population(fitted: Fitted, region: Window) -> RegionCount | None:
    """Do as `count_in`, and also compare the count with the region's population if the fit has one.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    region : Window
        The area.

    Returns
    -------
    RegionCount or None
    """
    found = count_in(fitted, region)
    if found is None or (rate := rate_of(fitted.model)).risk is None:
        return found
    observed = np.array([found.observed], dtype=float)
    return replace(found, per_head=against_population(rate, fitted.model.window, [found.window], observed).iloc[0])


def _watched_part(fitted: Fitted, region: Window) -> Window | None:
    own = fitted.model.window
    return fill_window(region, own).clip(own)


def district_table(fitted: Fitted, districts: list[tuple[str, Window]], monitor: Monitor) -> pd.DataFrame:
    """Count the events observed and expected in each of several regions.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    districts : list[tuple[str, Window]]
        Each region's name and area.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each district, with its counts, watched area, mean rate, unit and outline. One outside the window
        keeps its row, with no numbers.
    """
    import geopandas

    rows: list[dict[str, Any]] = []
    watched = {}
    for name, district in monitor.each(districts, "Counting"):
        row: dict[str, Any] = {"region": name, "geometry": district.outline}
        if found := count_in(fitted, district):
            row |= {"observed": found.observed, "expected": found.expected, "low": found.low, "high": found.high}
            watched[len(rows)] = found.window
            row |= {"watched_area": found.window.area, "rate": found.expected / found.window.volume}
        rows.append(row)
    table = pd.DataFrame(
        rows, columns=["region", "observed", "expected", "low", "high", "watched_area", "rate", "geometry"]
    )
    if (rate := rate_of(fitted.model)).risk is not None:
        observed = table.observed[list(watched)].to_numpy(float, na_value=np.nan)
        ratios = against_population(rate, fitted.model.window, list(watched.values()), observed)
        table = table.drop(columns="geometry").join([ratios.set_axis(list(watched)), table.geometry])
    table = table.assign(unit=fitted.model.unit).astype(dict.fromkeys(["observed", "low", "high"], "Int64"))
    return geopandas.GeoDataFrame(table, crs=fitted.model.window.crs and LONLAT)


def districts_in(tables: list[SourceTable], window: Window) -> list[tuple[str, Window]]:
    """Take the polygons of tables as districts, named by the text column that best tells them apart.

    Parameters
    ----------
    tables : list[SourceTable]
        Tables of polygons.
    window : Window
        The layer's window, whose CRS is used in reading them.

    Returns
    -------
    list[tuple[str, Window]]
        The name and area of each polygon that has any area.

    Raises
    ------
    InputError
        If there are more than `MAX_DISTRICTS` polygons.
    """
    polygons_read = [read_polygons(table, window.crs) for table in tables]
    if (size := sum(len(shapes) for shapes, _ in polygons_read)) > MAX_DISTRICTS:
        raise InputError(f"That is {size:,} polygons; the limit is {MAX_DISTRICTS:,}. Merge them, or give fewer.")
    districts: list[tuple[str, Window]] = []
    first = 1
    for table, (shapes, crs) in zip(tables, polygons_read, strict=True):
        names = _names_in(table) if len(table.frame) == len(shapes) else []
        names = names or [f"Region {first + n}" for n in range(len(shapes))]
        districts += [(name, Window.polygon(s, crs)) for name, s in zip(names, shapes, strict=True) if s.area > 0]
        first += len(shapes)
    return districts


def _names_in(table: SourceTable) -> list[str]:
    texts = {
        name: cells
        for name, cells in table.frame.items()
        if cells.dtype == "str" and cells.str.len().max() < 100 and read_shapes(cells) is None
    }
    best = max(texts, key=lambda name: (texts[name].nunique(), "name" in str(name).lower()), default=None)
    return [] if best is None else texts[best].fillna("").tolist()


def typed_region(text: str, events: EventSet, districts: Sequence[tuple[str, Window]] = ()) -> tuple[str, Window]:
    """Make a region from a name or a box that was typed.

    A name is looked for among the districts, the values of the events' text columns, the countries and the towns, in
    that order: first whole, and then as the start of one. A column's value stands for the ground that is nearer to its
    events than to others, and a town for a circle of its usual size. The region's name says so.

    Parameters
    ----------
    text : str
        A name in any case and with or without accents, or four numbers: west, south, east and north.
    events : EventSet
        All the layer's events, before any filter.
    districts : sequence of tuple[str, Window], optional
        Named polygons that were loaded.

    Returns
    -------
    tuple[str, Window]
        A name for the region, and its area.

    Raises
    ------
    InputError
        If nothing has that name.
    """
    window = events.window
    corners = text.replace(",", " ").split()
    if len(corners) == 4 and all(re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", corner) for corner in corners):
        # Degrees, unless the numbers can only be the layer's own coordinates.
        large = any(re.match(r"[+-]?[1-9]\d{3}", corner) for corner in corners)
        return "The box", read_area(corners, window.crs if large else window.crs and LONLAT)
    wanted = squash(text)
    values = [(column, value) for column in area_columns(events) for value in events.marks[column].dropna().unique()]
    lands = countries() if window.crs else {}
    towns = [place for place in search_places(text, window.outline.bounds) if place.country] if window.crs else []
    for matches in (str.__eq__, str.startswith) if wanted else ():
        for name, area in districts:
            if matches(squash(name), wanted):
                return name, area
        for column, value in values:
            if matches(squash(value), wanted):
                chosen = (events.marks[column] == value).to_numpy(bool, na_value=False)
                return f"{tidy_name(value)} (traced from its events)", ground_of(in_memory(events), column, chosen)
        for name, shape in lands.items():
            if matches(squash(name), wanted):
                return name, Window.polygon(shape, LONLAT)
        for town in towns:
            if matches(squash(town.name), squash(text.partition(",")[0])):
                radius = (town.bounds[3] - town.y) * KM_PER_DEGREE
                area = Window.polygon(circle(Surface.SPHERE, town.x, town.y, radius), LONLAT)
                return f"Within {describe_length(radius, True)} of {town.name}", area
    known = {squash(name): name.strip() for name in (*(name for name, _ in districts), *(v for _, v in values), *lands)}
    near = " or ".join(repr(known[name]) for name in difflib.get_close_matches(wanted, known, 2, 0.75))
    raise InputError(
        f"No place is called {text.strip()!r}. {f'Did you mean {near}? ' * bool(near)}Type the name of a district, "
        "town or country, or four numbers: west, south, east, north."
    )


def drawn_region(tool: str, points: list[list[float]], window: Window) -> tuple[str, Window]:
    """Make a region from what was drawn or clicked on the map.

    Parameters
    ----------
    tool : str
        What drew it. "country" takes the country under the first point.
    points : list[list[float]]
        Positions on the chart. Two are the corners of a box, and more those of a polygon.
    window : Window
        The layer's window. Longitudes are moved by whole turns to lie near it.

    Returns
    -------
    tuple[str, Window]
        A name for the region, and its area.

    Raises
    ------
    InputError
        If there is no country at the point.
    """
    corners = np.array(points, dtype=float).reshape(-1, 2)
    crs = window.crs and LONLAT
    if tool == "country":
        point = shapely.Point(wrap_longitude(corners[0, :1])[0], corners[0, 1])
        name = next((name for name, shape in countries().items() if shape.covers(point)), None)
        if name is None or crs is None:
            raise InputError("There is no country there. Click on land.")
        return name, Window.polygon(countries()[name], crs)
    if crs is not None:
        corners[:, 0] -= 360 * np.round((corners[:, 0].mean() - np.mean(window.outline.bounds[::2])) / 360)
        corners[:, 1] = corners[:, 1].clip(-90, 90)
    if len(corners) == 2:
        shape = shapely.box(*corners.min(axis=0), *corners.max(axis=0))
        return (
            f"Around {shape.centroid.x:.5g}, {shape.centroid.y:.5g}" if tool == "point" else "The box",
            Window.polygon(shape, crs),
        )
    return "The polygon", Window.polygon(polygons.polygonal(shapely.make_valid(shapely.Polygon(corners))), crs)
