"""The Region tab, which asks how many events there are in a place."""

import re
from functools import partial
from typing import Any, ClassVar
from weakref import ref

import numpy as np
import pandas as pd
from typing_extensions import override

from ratefield.app.analysis.regions import RegionCount, count_with_population, district_table, districts_in, timeline_in
from ratefield.app.formatting.numbers import DisplayUnit, describe_number
from ratefield.app.render.timeline import LEVEL, frames_of
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.data import InputError, Window
from ratefield.data.datasets.boundaries import countries
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.regions import read_area


class RegionTab(Tab):
    """Shows observed and expected counts for a drawn or typed region, and for a file of districts.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Region"
    follows: ClassVar[list[str]] = ["workspace", "tab", "region", "districts"]

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._answer = Note()
        self._chart = column()
        self._table = column()
        self._counting = self.job()
        self._charting = store.job()
        self._reading = self.job()
        self._tabulating = self.job()
        self._destination: Window | None = None
        self._counted: Any = None
        self._tabulated: Any = None

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.events)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        window = workspace.layer.fitted.model.window
        store = self.store
        if not window.has_space:
            return [Note("These events have no positions, so they have no regions.")]
        tools = {"Box": "box", "Polygon": "polygon"} | ({"Country": "country"} if window.crs else {})
        typed = widget(
            "TextInput",
            "Or type a box" + " or country" * bool(window.crs),
            lambda text: self.attempt(lambda: self._type(text)),
            placeholder="west, south, east, north",
        )
        return [
            Note("Mark a region on the picture:", tone="quiet"),
            row(
                *(
                    button(label, partial(store.param.update, tool=tool), margin=(4, 3))
                    for label, tool in tools.items()
                ),
                margin=(0, 7),
            ),
            typed,
            self._answer,
            self._chart,
            FileDrop(self._read_districts, prompt="Drop districts", hint="A file of polygons, for a table"),
            self._table,
        ]

    @override
    def refresh(self) -> None:
        super().refresh()
        store = self.store
        if store.tab != self.title or store.workspace is None:
            return
        fitted = self.fitted
        region = store.region
        districts = store.districts
        if (ref(fitted), region) != self._counted:
            self._counted = ref(fitted), region
            for job in (self._counting, self._charting):
                job.cancel(quietly=True)
            if region is None:
                self._answer.say("Click the picture for the curve at one place.", tone="quiet")
                self._chart.objects = []
            else:
                self._counting.start(
                    lambda _: count_with_population(fitted, region[1]), lambda found: self._tell(region, found)
                )
        if (ref(fitted), districts) != self._tabulated:
            self._tabulated = ref(fitted), districts
            self._tabulating.cancel(quietly=True)
            self._table.objects = []
            if districts:
                self._tabulating.start(partial(district_table, fitted, districts), partial(self._tabulate, districts))

    def _type(self, text: str) -> None:
        own = self.fitted.model.window
        named = [name for name in countries() if name.casefold().startswith(text.strip().casefold())] if own.crs else []
        if not text.strip():
            return
        if named:
            self._choose(named[0], Window.polygon(countries()[named[0]], LONLAT))
        elif len(corners := text.replace(",", " ").split()) == 4:
            # Degrees, unless the numbers can only be the layer's own coordinates.
            large = any(re.match(r"[+-]?[1-9]\d{3}", corner) for corner in corners)
            self._choose("The box", read_area(corners, own.crs if large else own.crs and LONLAT))
        else:
            raise InputError("Type four numbers (west, south, east, north), or a country's name in English.")

    def _choose(self, name: str, area: Window) -> None:
        self._destination = area
        self.store.region = (name, area)

    def _tell(self, region: tuple[str, Window], found: RegionCount | None) -> None:
        if found is None:
            self._answer.say(f"{region[0]} lies outside the watched area.", tone="notice")
            self._chart.objects = []
            return
        fitted = self.fitted
        rate = found.expected / found.window.volume
        unit = DisplayUnit.suiting(found.window, rate)
        share = found.window.area / region[1].area
        observed = "" if found.observed is None else f"{found.observed:,} observed, "
        self._answer.say(
            f"{region[0]}: {observed}{describe_number(found.expected)} expected",
            f"{LEVEL:.0%} interval of the count: {found.low:,} to {found.high:,} events",
            f"Mean rate: {describe_number(rate * unit.factor)} {unit.name}",
            "" if found.per_head is None else _describe_ratio(found.per_head),
            f"Only the {share:.0%} of it that was watched is counted." * (share < 0.995),
        )

        # Only now, so that drawing the new view does not delay the answer.
        if region[1] is self._destination:
            self._destination = None
            self.store.tell_browser(fly=list(region[1].outline.bounds))

        def chart(_: Any) -> list[Any]:
            from ratefield.app.views.components import charts

            curve = timeline_in(fitted, found.window, frames_of(fitted, None))
            if curve is None:
                return []
            band = (
                f"The band is the {LEVEL:.0%} uncertainty of the expected count. Observed counts scatter more widely."
            )
            key = Note("Grey: observed. Orange: expected.", band * (curve.band is not None), tone="quiet")
            return [charts.counts_through_time(curve), key]

        self._charting.start(chart, lambda made: self._chart.param.update(objects=made))

    def _read_districts(self, upload: Upload) -> None:
        window = self.fitted.model.window
        self._reading.start(
            lambda _: districts_in(upload.tables(ReadOptions()), window),
            lambda found: self.store.param.update(districts=found),
        )

    def _tabulate(self, districts: list[tuple[str, Window]], table: pd.DataFrame) -> None:
        rows = [
            [r.region, "", "outside", ""]
            if pd.isna(r.expected)
            else [
                r.region,
                "" if pd.isna(r.observed) else f"{r.observed:,}",
                describe_number(r.expected),
                f"{r.low:,} to {r.high:,}",
            ]
            for r in table.itertuples()
        ]
        header = ["Region", "Observed", "Expected", f"{LEVEL:.0%} interval"]
        note = ""
        if "ratio" in table:
            header[2:] = ["From population", "Ratio"]
            note = f"Ratios of small areas are drawn towards 1. Their {LEVEL:.0%} intervals are under them."
            for cells, r in zip(rows, table.itertuples(), strict=True):
                if not pd.isna(r.expected):
                    ratio = f"{r.ratio:.2f}\n{r.ratio_low:.2f} to {r.ratio_high:.2f}" if np.isfinite(r.ratio) else ""
                    cells[2:] = [describe_number(r.expected_from_population), ratio]
        self._table.objects = [TextTable(header, rows, lambda n: self._choose(*districts[n])), Note(note, tone="quiet")]


def _describe_ratio(found: pd.Series) -> str:
    expected = f"Its population would give {describe_number(found.expected_from_population)} events"
    if not np.isfinite(found.ratio):
        return f"{expected}."
    return f"{expected}: a relative risk of {found.ratio:.2f} ({found.ratio_low:.2f} to {found.ratio_high:.2f})"
