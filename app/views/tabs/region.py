"""The Region tab, which asks how many events there are in a place."""

from functools import partial
from typing import Any, ClassVar
from weakref import ref

import numpy as np
import pandas as pd
from typing_extensions import override

from ratefield.app.analysis.regions import (
    RegionCount,
    count_with_population,
    district_table,
    districts_in,
    typed_region,
)
from ratefield.app.formatting.numbers import DisplayUnit, describe_number
from ratefield.app.render.time.timeline import LEVEL
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.data import Window
from ratefield.data.io.options import ReadOptions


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
        self._table = column()
        self._counting = self.job()
        self._finding = self.job()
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
            "Or type a place or a box",
            self._type,
            placeholder="A name, or west, south, east, north",
        )
        return [
            Note("Mark a region on the map:", tone="quiet"),
            row(
                *(
                    button(label, partial(store.param.update, tool=tool), margin=(4, 3))
                    for label, tool in tools.items()
                ),
                margin=(0, 7),
            ),
            typed,
            self._answer,
            FileDrop(self._read_districts, prompt="Drop districts", hint="A file of polygons, for a table"),
            self._table,
        ]

    @override
    def refresh(self) -> None:
        super().refresh()
        store = self.store
        if not self.is_open or store.workspace is None:
            return
        fitted = self.fitted
        region = store.region
        districts = store.districts
        if (ref(fitted), region) != self._counted:
            self._counted = ref(fitted), region
            self._counting.cancel(quietly=True)
            if region is None:
                self._answer.say(
                    "Click the map for one place. The timeline and counts follow the region.", tone="quiet"
                )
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
        districts = self.store.districts
        if text.strip() and self.store.workspace is not None:
            events = self.store.workspace.layer.events
            self._finding.start(lambda _: typed_region(text, events, districts), lambda found: self._choose(*found))

    def _choose(self, name: str, area: Window) -> None:
        self._destination = area
        self.store.region = (name, area)

    def _tell(self, region: tuple[str, Window], found: RegionCount | None) -> None:
        if found is None:
            self._answer.say(f"{region[0]} lies outside the study area.", tone="notice")
            return
        assert self.store.workspace is not None
        noun = self.store.workspace.layer.noun
        rate = found.expected / found.window.volume
        unit = DisplayUnit.suiting(found.window, rate)
        share = found.window.area / region[1].area
        observed = "" if found.observed is None else f"{found.observed:,} observed, "
        self._answer.say(
            f"{region[0]}: {observed}{describe_number(found.expected)} expected",
            f"{LEVEL:.0%} interval of the count: {found.low:,} to {found.high:,} {noun}",
            f"Mean rate: {describe_number(rate * unit.factor)} {noun}{unit.name.removeprefix('events')}",
            "" if found.per_head is None else _describe_ratio(found.per_head),
            f"Only the {share:.0%} of it that is in the study area is counted." * (share < 0.995),
            "These are for the whole study period." * bool(self.store.workspace.display.period),
        )

        # Only now, so that drawing the new view does not delay the answer.
        if region[1] is self._destination:
            self._destination = None
            self.store.tell_browser(fly=list(region[1].outline.bounds))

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
        self._table.objects = [
            TextTable(header, rows, lambda n: self._choose(*districts[n])),
            TableDownloads(self, "regions", lambda: table, has_places=True),
            Note(note, tone="quiet"),
        ]


def _describe_ratio(found: pd.Series) -> str:
    expected = f"Its population would give {describe_number(found.expected_from_population)} events"
    if not np.isfinite(found.ratio):
        return f"{expected}."
    return f"{expected}: a relative risk of {found.ratio:.2f} ({found.ratio_low:.2f} to {found.ratio_high:.2f})"
