"""The area and period that were watched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry import polygons
from ratefield.data.geometry.crs import LONLAT, as_crs, describe_crs, is_lonlat, reproject, uses_degrees
from ratefield.data.geometry.surface import Surface, wrap_longitude

from . import times
from .times import Instant, InstantLike

Gaps: TypeAlias = Iterable[tuple[InstantLike, InstantLike]]


@dataclass(frozen=True, repr=False)
class Window:
    """Where and when events would have been recorded.

    Build one with `globe`, `box`, `polygon` or `period`, which check their arguments. The same area is assumed to have
    been watched throughout the period. With a CRS, areas are measured on a sphere of radius 6371.0088 km.

    Attributes
    ----------
    geometry : shapely.Geometry or None
        The area, whose edges are straight in the window's own coordinates. None for time alone.
    crs : CRS or None
        The CRS of those coordinates. None for a plain plane.
    start, end : numpy.datetime64, float or None
        The period, as dates or plain numbers. None for space alone.
    gaps : tuple
        The (start, end) pairs during which nothing was watched.

    Examples
    --------
    >>> from ratefield.data import Window
    >>> window = Window.box(0, 0, 20, 10, start="2024-01-01", end="2024-01-31")
    >>> window.area, window.duration, window.rate_unit
    (200.0, 30.0, 'events/unit²/day')
    >>> window.contains([5, 25], [5, 5])
    array([ True, False])
    """

    geometry: shapely.Geometry | None
    crs: CRS | None = None
    start: Instant | None = None
    end: Instant | None = None
    gaps: tuple[tuple[Instant, Instant], ...] = ()

    @classmethod
    def globe(cls, start: InstantLike | None = None, end: InstantLike | None = None, *, gaps: Gaps = ()) -> Self:
        """Make a window of the whole Earth, in longitude and latitude.

        Parameters
        ----------
        start, end : date, str or float, optional
            The period, as dates or plain numbers. Leave both out for space alone.
        gaps : Gaps, default ()
            The (start, end) pairs during which nothing was watched.

        Returns
        -------
        Window
            The globe during that period.

        Raises
        ------
        InputError
            If the period is not valid, as in `during`.

        Examples
        --------
        >>> from ratefield.data import Window
        >>> window = Window.globe("2000", "2025")
        >>> window
        <Window: the globe, 2000-01-01 to 2025-01-01>
        >>> round(window.area / 1e6)
        510
        """
        return cls(polygons.WORLD, LONLAT).during(start, end, gaps=gaps)

    @classmethod
    def box(
        cls,
        xmin: float,
        ymin: float,
        xmax: float,
        ymax: float,
        crs: Any = None,
        start: InstantLike | None = None,
        end: InstantLike | None = None,
        *,
        gaps: Gaps = (),
    ) -> Self:
        """Make a rectangular window.

        Parameters
        ----------
        xmin, ymin, xmax, ymax : float
            The west, south, east and north sides, in the units of `crs`. In degrees, `xmin > xmax` crosses 180°.
        crs : CRS, str or int, optional
            The CRS, such as "EPSG:4326". With none, the box lies on a plain plane.
        start, end : date, str or float, optional
            The period, as dates or plain numbers. Leave both out for space alone.
        gaps : Gaps, default ()
            The (start, end) pairs during which nothing was watched.

        Returns
        -------
        Window
            The box during that period.

        Raises
        ------
        InputError
            If the box has no area or does not fit its CRS, or the period is not valid.

        Examples
        --------
        >>> from ratefield.data import Window
        >>> Window.box(0, 0, 4, 3).area
        12.0
        >>> Window.box(170, -50, -170, -30, crs="EPSG:4326")
        <Window: box x 170 to 190, y -50 to -30 (WGS 84)>
        """
        crs = as_crs(crs)
        if uses_degrees(crs) and xmin > xmax:
            xmax += 360
        if not (np.isfinite([xmin, ymin, xmax, ymax]).all() and xmin < xmax and ymin < ymax):
            raise InputError(f"A box needs finite xmin < xmax and ymin < ymax, but got {xmin}, {ymin}, {xmax}, {ymax}.")
        return cls.polygon(shapely.box(xmin, ymin, xmax, ymax), crs, start, end, gaps=gaps)

    @classmethod
    def polygon(
        cls,
        geometry: Any,
        crs: Any = None,
        start: InstantLike | None = None,
        end: InstantLike | None = None,
        *,
        gaps: Gaps = (),
    ) -> Self:
        """Make a window of any shape.

        Parameters
        ----------
        geometry : shapely.Geometry, GeoSeries or GeoDataFrame
            A polygon or multipolygon, which may have holes. Of a GeoSeries or GeoDataFrame, the union is taken.
        crs : CRS, str or int, optional
            The CRS of its coordinates. By default it is that of the GeoSeries or GeoDataFrame, or else a plain plane.
        start, end : date, str or float, optional
            The period, as dates or plain numbers. Leave both out for space alone.
        gaps : Gaps, default ()
            The (start, end) pairs during which nothing was watched.

        Returns
        -------
        Window
            The area during that period.

        Raises
        ------
        InputError
            If the polygon is not valid, has no area or does not fit its CRS, or the period is not valid.

        Examples
        --------
        >>> import shapely
        >>> from ratefield.data import Window
        >>> Window.polygon(shapely.Polygon([(0, 0), (4, 0), (0, 3)])).area
        6.0
        """
        if hasattr(geometry, "union_all"):
            crs = geometry.crs if crs is None else crs
            geometry = geometry.make_valid().union_all()
        if not isinstance(geometry, shapely.Geometry) or not geometry.area > 0:
            raise InputError("A window's geometry must be a polygon or multipolygon with some area.")
        if not geometry.is_valid:
            raise InputError(
                f"The window's polygon is not valid ({shapely.is_valid_reason(geometry)}). "
                "Repair it, for example with shapely.make_valid."
            )
        crs = as_crs(crs)
        west, south, east, north = geometry.bounds
        if uses_degrees(crs) and (south < -90 or north > 90 or east - west > 360 or west < -540 or east > 540):
            raise InputError(
                f"The window spans x {west:g} to {east:g} and y {south:g} to {north:g}, which are not longitudes and "
                "latitudes. Give them in that order, or name their CRS."
            )
        geometry = polygons.polygonal(shapely.force_2d(geometry))
        return cls(polygons.rejoined(geometry) if uses_degrees(crs) else geometry, crs).during(start, end, gaps=gaps)

    @classmethod
    def period(cls, start: InstantLike, end: InstantLike, *, gaps: Gaps = ()) -> Self:
        """Make a window of time alone. Given to a model of space and time, it means the model's whole area.

        Parameters
        ----------
        start, end : date, str or float
            The period, as dates or plain numbers.
        gaps : Gaps, default ()
            The (start, end) pairs during which nothing was watched.

        Returns
        -------
        Window
            The period, with no area.

        Raises
        ------
        InputError
            If the period is missing or not valid, as in `during`.

        Examples
        --------
        >>> from ratefield.data import Window
        >>> Window.period("2024-01-01", "2024-01-31", gaps=[("2024-01-10", "2024-01-15")]).duration
        25.0
        """
        if start is None or end is None:
            raise InputError("A period needs both start and end.")
        return cls(None).during(start, end, gaps=gaps)

    def during(self, start: InstantLike | None, end: InstantLike | None, *, gaps: Gaps = ()) -> Self:
        """Make a window of the same area over another period.

        Parameters
        ----------
        start, end : date, str, float or None
            The period, as dates or plain numbers. If both are None, the window has no period.
        gaps : Gaps, default ()
            The (start, end) pairs during which nothing was watched.

        Returns
        -------
        Window
            The new window. The gaps of this one are not kept.

        Raises
        ------
        InputError
            If only one end is given, dates and numbers are mixed, a period or gap does not start before it ends, or the
            gaps leave no time.
        """
        breaks = [(times.as_instant(a, "A gap's start"), times.as_instant(b, "A gap's end")) for a, b in gaps]
        if start is None and end is None and not breaks:
            return replace(self, start=None, end=None, gaps=())
        if start is None or end is None:
            raise InputError("Give a window both start and end, or neither and no gaps.")
        period = times.as_instant(start, "start"), times.as_instant(end, "end")
        if len({times.is_dated(instant) for pair in (period, *breaks) for instant in pair}) > 1:
            raise InputError("start, end and gaps must all be dates or all be plain numbers.")
        for first, last in (period, *breaks):
            if not times.to_numbers(first) < times.to_numbers(last):
                first_text = times.describe_instant(first)
                last_text = times.describe_instant(last)
                raise InputError(f"A period or gap must start before it ends, but got {first_text} to {last_text}.")
        window = replace(self, start=period[0], end=period[1], gaps=tuple(sorted(breaks)))
        if not len(window.spans):
            raise InputError("The gaps cover the whole period. Leave some time between them.")
        return window

    @property
    def has_space(self) -> bool:
        """Whether the window has an area."""
        return self.geometry is not None

    @property
    def has_time(self) -> bool:
        """Whether the window has a period."""
        return self.start is not None

    @property
    def is_dated(self) -> bool:
        """Whether the window has a period of dates, rather than plain numbers or none."""
        return isinstance(self.start, np.datetime64)

    @property
    def surface(self) -> Surface:
        """The sphere if there is a CRS, and otherwise the plane."""
        return Surface.PLANE if self.crs is None else Surface.SPHERE

    @cached_property
    def is_globe(self) -> bool:
        """Whether the area is the whole Earth."""
        return self.crs is not None and self.area > (1 - 1e-12) * 4 * np.pi * self.surface.unit_length**2

    @cached_property
    def outline(self) -> shapely.Geometry:
        """The area on the chart: in longitude and latitude if there is a CRS. Time alone gets a unit square."""
        if self.geometry is None:
            return shapely.box(-0.5, -0.5, 0.5, 0.5)
        return self.geometry if self.crs is None or is_lonlat(self.crs) else polygons.to_lonlat(self.geometry, self.crs)

    @cached_property
    def area(self) -> float:
        """The area, in km² with a CRS and otherwise in squared input units. It is 1 for time alone."""
        return polygons.true_area(self.outline, self.surface)

    @cached_property
    def spans(self) -> Array:
        """The watched stretches of time as numbers, of shape (n, 2). With no time, one span of length 1."""
        if not self.has_time:
            return np.array([[0.0, 1.0]])
        spans = times.to_numbers([[self.start, self.end]])
        for gap in self.gaps:
            spans = times.overlap(spans, times.complement(times.to_numbers([gap])))
        return spans

    @property
    def duration(self) -> float:
        """The time watched, in days, or in input units for plain numbers. It is 1 for space alone."""
        return times.span_length(self.spans)

    @property
    def volume(self) -> float:
        """The area times the duration. A constant rate times this is the expected count."""
        return self.area * self.duration

    @property
    def rate_unit(self) -> str:
        """The unit of a rate in this window, such as "events/km²/day"."""
        area = "" if not self.has_space else "/unit²" if self.crs is None else "/km²"
        return "events" + area + ("" if not self.has_time else "/day" if self.is_dated else "/time unit")

    def to_chart(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Convert positions from the window's own coordinates to those of `outline`.

        Parameters
        ----------
        x, y : ndarray
            Positions in the window's own coordinates.

        Returns
        -------
        x, y : ndarray
            With a CRS, degrees of longitude within 180° of the window's middle, and of latitude. Otherwise, the
            positions as they are.
        """
        if self.crs is None:
            return x, y
        lon, lat = reproject(x, y, self.crs, LONLAT)
        with np.errstate(invalid="ignore"):
            return wrap_longitude(lon, self._west), lat

    def from_chart(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Invert `to_chart`.

        Parameters
        ----------
        x, y : ndarray
            Positions on the chart, which are in degrees if there is a CRS.

        Returns
        -------
        x, y : ndarray
            The positions in the window's own coordinates.
        """
        return reproject(*self._rewrap(x, y), LONLAT, self.crs)

    def covers_chart(self, x: Array, y: Array) -> Array:
        """Say which positions on the chart lie in the area. The boundary counts as inside.

        Parameters
        ----------
        x, y : ndarray
            Positions on the chart. Longitudes may be in any turn of the globe.

        Returns
        -------
        ndarray
            A boolean for each position.
        """
        return _inside(self.outline, *self._rewrap(x, y))

    def contains(self, x: Array | None, y: Array | None, t: Array | None = None) -> Array:
        """Say which points were watched. The boundary counts as inside.

        A dimension that the points or the window lack is not tested.

        Parameters
        ----------
        x, y : array_like or None
            Positions in the window's own coordinates.
        t : array_like, optional
            Dates or plain numbers, whichever the window uses.

        Returns
        -------
        ndarray
            A boolean for each point.

        Raises
        ------
        InputError
            If the times are not of the window's kind.
        """
        inside: Array = np.ones(np.asarray(t if x is None else x).shape, dtype=np.bool_)
        if self.geometry is not None and x is not None and y is not None:
            x = np.asarray(x, dtype=float)
            y = np.asarray(y, dtype=float)
            if uses_degrees(self.crs):
                west, _, east, _ = self.geometry.bounds
                x = wrap_longitude(x, (west + east) / 2 - 180)
            inside &= _inside(self.geometry, x, y)
        if self.has_time and t is not None and not self._holds_all(t := times.as_times(t)):
            inside &= times.in_spans(self.to_numbers(t), self.spans)
        return inside

    def _holds_all(self, t: Array) -> bool:
        """The two ends are far quicker to test than every time. A missing time sorts as an end, and is outside."""
        if len(self.spans) != 1 or t.ndim != 1 or not len(t):
            return False
        return bool(times.in_spans(self.to_numbers(np.array(times.extremes(t))), self.spans).all())

    def to_numbers(self, t: Any) -> Array:
        """Convert times to the numbers of `spans`.

        Parameters
        ----------
        t : array_like
            Dates or plain numbers, whichever the window uses.

        Returns
        -------
        ndarray
            Days since 1970 for dates, and otherwise the numbers themselves.

        Raises
        ------
        InputError
            If the times are not of the window's kind.
        """
        values = times.as_times(t)
        if values.size and times.is_dated(values) != self.is_dated:
            kinds = ("dates", "plain numbers") if self.is_dated else ("plain numbers", "dates")
            raise InputError("The window's times are {}, but these are {}. Use one kind for both.".format(*kinds))
        return times.to_numbers(values)

    def clip(self, other: "Window") -> "Window | None":
        """Cut this window to the area of another.

        Parameters
        ----------
        other : Window
            A window on the same surface. Its period is ignored.

        Returns
        -------
        Window or None
            The shared area during this window's period, or None if there is none. If anything was cut away from a
            window with a CRS, the result is in longitude and latitude.
        """
        mine = self.outline if self.crs is None else polygons.wrapped(self.outline, other._west)
        if other.is_globe or other.outline.covers(mine):
            return self
        shared = polygons.polygonal(mine & other.outline)
        return None if shared.is_empty else replace(self, geometry=shared, crs=self.crs and LONLAT)

    def scatter(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw points uniformly over the true area and the watched time.

        Parameters
        ----------
        size : int
            The number of points.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        x, y, t : ndarray
            Positions on the chart, and times as numbers.
        """
        west, south, east, north = self.outline.bounds
        low, high = self.surface.to_equal_area(np.array([south, north]))
        share = self.area / ((east - west) * (high - low) * self.surface.equal_area_scale)
        x = np.empty(0)
        y = np.empty(0)
        while len(x) < size:
            batch = min(int(1.1 * (size - len(x)) / share) + 16, 2_000_000)
            new_x = rng.uniform(west, east, batch)
            new_y = self.surface.from_equal_area(rng.uniform(low, high, batch))
            keep = self.covers_chart(new_x, new_y)
            x = np.concatenate([x, new_x[keep]])
            y = np.concatenate([y, new_y[keep]])
        return x[:size], y[:size], times.along_spans(rng.random(size), self.spans)

    def to_json(self) -> dict[str, Any]:
        """Describe the window in values that JSON can hold.

        Returns
        -------
        dict[str, object]
            The geometry as hexadecimal WKB, the CRS, the period and the gaps, which `from_json` reads back.
        """
        period: list[Any] = [times.to_json(instant) for instant in (self.start, self.end) if instant is not None]
        shifted: dict[str, Any] = {"shifted": True} if uses_degrees(self.crs) and not is_lonlat(self.crs) else {}
        return shifted | {
            "wkb": None if self.geometry is None else self.geometry.wkb_hex,
            "crs": None if self.crs is None else describe_crs(self.crs),
            "period": period or [None, None],
            "gaps": [[times.to_json(first), times.to_json(last)] for first, last in self.gaps],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a window.

        Parameters
        ----------
        stored : dict[str, object]
            What `to_json` gave.

        Returns
        -------
        Window
            The window that it describes.
        """
        crs = as_crs(stored["crs"])
        # Without this field, the file was fitted with any degrees east of Greenwich taken as those of WGS 84.
        if crs is not None and uses_degrees(crs) and not is_lonlat(crs) and not stored.get("shifted"):
            crs = crs if crs.prime_meridian and crs.prime_meridian.longitude else LONLAT
        area = cls(shapely.from_wkb(stored["wkb"]), crs)
        start, end = stored["period"]
        return area.during(start, end, gaps=stored["gaps"])

    def __str__(self) -> str:
        parts = []
        if self.is_globe:
            parts.append("the globe")
        elif self.geometry is not None:
            shape = "box" if polygons.is_box(self.geometry) else "polygon within"
            where = "a plain plane" if self.crs is None else self.crs.name
            west, south, east, north = self.geometry.bounds
            parts.append(f"{shape} x {west:.7g} to {east:.7g}, y {south:.7g} to {north:.7g} ({where})")
        if self.start is not None and self.end is not None:
            parts.append(f"{times.describe_instant(self.start)} to {times.describe_instant(self.end)}")
        if self.gaps:
            parts.append(f"less {len(self.gaps)} gap{'s' * (len(self.gaps) > 1)}")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"<Window: {self}>"

    @property
    def _west(self) -> float:
        """The seam of the chart: opposite the middle of the window."""
        west, _, east, _ = self.outline.bounds
        return float(west + east) / 2 - 180

    def _rewrap(self, x: Array, y: Array) -> tuple[Array, Array]:
        return (x if self.crs is None else wrap_longitude(x, self._west)), y


def _inside(geometry: shapely.Geometry, x: Array, y: Array) -> Array:
    west, south, east, north = geometry.bounds
    if polygons.is_box(geometry):
        return np.asarray((west <= x) & (x <= east) & (south <= y) & (y <= north))
    # A private copy: prepared geometries are not safe to share between threads.
    prepared = shapely.from_wkb(geometry.wkb)
    shapely.prepare(prepared)
    return np.asarray(shapely.intersects_xy(prepared, x, y))
