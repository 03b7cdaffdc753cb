"""The Forecast tab, which asks what comes next."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import shapely
from typing_extensions import override

from ratefield.app.analysis.forecasts import by_the_calendar, counts_before, usual_horizon
from ratefield.app.analysis.hotspots import LISTED, Ranking, top_places
from ratefield.app.analysis.ranking_words import describe_ranking, explain_ranking
from ratefield.app.exports.tables import cell_table
from ratefield.app.formatting import forecasts as words
from ratefield.app.formatting.changes import FORECAST_CAUTION, describe_change
from ratefield.app.render.time.timeline import LEVEL
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.dates import DateField
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.ranking import RankedList
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.data import Archive, InputError, Window
from ratefield.data.io.parse.periods import parse_instant
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.forecasts import LONGEST_HORIZON, Forecast
from ratefield.models.evaluation import top_cells
from ratefield.models.evaluation.backtest import USUAL_ORIGINS, Record, run_backtest
from ratefield.models.evaluation.flagging import USUAL_SIZE
from ratefield.models.hawkes.rate import ConditionalIntensity

from .influence import influence_charts

# The shares of the area on offer, from the few places that one team can visit to a broad zone.
_SHARES = {"0.5%": 0.005, "1%": 0.01, "2%": 0.02, "5%": 0.05, "10%": 0.1, "20%": 0.2}
# The most events on which a back-test starts by itself. A judgement: with more, it would hold a core for a minute.
_MOST_UNASKED = 100_000


@dataclass(frozen=True)
class _Question:
    """What a back-test depends on, besides the fit."""

    horizon: str
    area: Window | None


class ForecastTab(Tab):
    """Shows a forecast, its top cells and its back-test, and for a Hawkes process one event's influence.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Forecast"
    follows: ClassVar[list[str]] = ["workspace", "tab", "region"]

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._testing_status = Note()
        self._forecasting_status = Note()
        self._forecasting = self.job(slow=True, status=self._forecasting_status)
        self._testing = self.job(slow=True, status=self._testing_status)
        self._flagging = self.job()
        self._list = RankedList(store, "Top cells")
        self._downloads = column()
        self._answer = Note()
        self._warnings = Note()
        self._chart = column()
        self._flags = Note()
        self._hits = Note()
        self._verdict = column()
        self._share = _SHARES["5%"]
        self._typed: tuple[Any, str] = (None, "")
        self._forecast: Forecast | None = None
        self._tested: _Question | None = None
        self._record: Record | None = None

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.fitted), id(self.store.region)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        fitted = workspace.layer.fitted
        window = fitted.model.window
        rate = rate_of(fitted.model)
        self._clear()
        self._forget_backtest()
        if window.end is None:
            return [Note("These events have no times, so there is nothing to forecast.")]
        typed_for, typed = self._typed
        horizon = typed if typed_for == window else usual_horizon(window, fitted.events.resolution.time)
        start = DateField("Start", window.end, lambda _: run(), window.is_dated)
        at_the_end = start.value
        length = widget(
            "TextInput", "Horizon", value=horizon, description="Such as 12h, 7d, 2w, 3mo or 1y.", max_width=100
        )

        def run() -> None:
            self.attempt(lambda: self._run(None if start.value in (at_the_end, "") else start.value, length.value))

        length.param.watch(lambda _: run(), "enter_pressed")
        changes = [describe_change(change) for change in fitted.changes]
        run()
        return [
            row(start, length),
            row(
                button("Run the forecast", run, color="primary"),
                button(
                    "Back-test",
                    lambda: self.attempt(lambda: self._backtest(self._question(length.value))),
                    description="Make such forecasts at past moments, and see how often they held.",
                ),
            ),
            self._forecasting_status,
            self._answer,
            self._warnings,
            Note(*changes, FORECAST_CAUTION * bool(changes), tone="notice"),
            self._chart,
            *(self._cell_controls() if window.has_space else []),
            Note("Back-test", tone="heading"),
            self._testing_status,
            self._verdict,
            *(influence_charts(rate) if isinstance(rate, ConditionalIntensity) else []),
        ]

    def _cell_controls(self) -> list[Any]:
        share = widget("Select", "Share of area", self._choose_share, options=_SHARES, value=self._share)
        return [Note("Top cells", tone="heading"), self._list, self._downloads, share, self._flags, self._hits]

    @override
    def refresh(self) -> None:
        super().refresh()
        if self.is_open:
            self._pin()

    def _clear(self) -> None:
        for job in (self._forecasting, self._flagging):
            job.cancel(quietly=True)
        for note in (self._forecasting_status, self._answer, self._warnings, self._flags):
            note.say()
        self._chart.objects = []
        self._forecast = None
        self.store.flagged = None
        self._downloads.objects = []
        self._list.list(None)
        self._pin()

    def _forget_backtest(self) -> None:
        self._testing.cancel(quietly=True)
        self._tested = None
        self._record = None
        self._testing_status.say()
        self._hits.say()
        self._verdict.objects = [Note("Press Back-test to see how such forecasts did in the past.", tone="quiet")]

    def _question(self, horizon: str) -> _Question:
        if self.store.region is None:
            return _Question(horizon, None)
        name, region = self.store.region
        area = region.clip(self.fitted.model.window)
        if area is None:
            raise InputError(f"{name} lies outside the study area. Choose another in the Region tab.")
        return _Question(horizon, area)

    def _run(self, start: str | None, horizon: str) -> None:
        fitted = self.fitted
        own = fitted.model.window
        self._clear()
        question = self._question(horizon)
        name = self.store.region[0] if self.store.region else None
        noun = self.store.workspace.layer.noun if self.store.workspace else "events"
        if question != self._tested:
            self._forget_backtest()

        def work(_: Monitor) -> tuple[Forecast, list[Any]]:
            from ratefield.app.views.components import charts

            moment = None if start is None else parse_instant(start, own.is_dated, "Start")
            length = by_the_calendar(horizon, own.end if moment is None else moment)
            forecast = fitted.model.forecast(length, start=moment, region=question.area, level=LEVEL)
            recent = counts_before(forecast, fitted.events)
            key = f"Grey: past counts. Orange: the expected count, in the {LEVEL:.0%} interval of the count itself."
            unit = f"per {words.describe_horizon(forecast, recent.months)}"
            chart = charts.into_forecast(recent, forecast, unit)
            return forecast, [chart, Note(key, words.describe_plain_interval(recent, LEVEL), tone="quiet")]

        def done(result: tuple[Forecast, list[Any]]) -> None:
            if self.fitted is not fitted:
                # The fit changed while the tab was closed. It is built afresh when it next opens.
                return
            forecast, self._chart.objects = result
            self._forecast = forecast
            self._pin()
            self._typed = own, horizon
            self._answer.say(*words.describe_forecast(forecast, name or "the whole area" * own.has_space, noun))
            self._warnings.say(*self._forecasting.warnings, tone="notice")
            ahead = forecast.window.spans[-1, 1] - own.spans[-1, 1]
            limit = LONGEST_HORIZON * own.duration + forecast.window.duration
            self.store.redisplay(horizon=float(np.clip(ahead, 0, limit)))
            self._flag()
            # A back-test makes three fits, so it waits to be asked where those are slow.
            small = not isinstance(fitted.events, Archive) and fitted.events.total <= _MOST_UNASKED
            if small and fitted.model.quick and fitted.events.weight == 1 and question != self._tested:
                self._backtest(question)

        self._forecasting.start(work, done)

    def _choose_share(self, share: float) -> None:
        self._share = share
        self._flag()
        self._tell_hits()

    def _flag(self) -> None:
        forecast = self._forecast
        share = self._share
        if forecast is None or not forecast.window.has_space:
            return

        assert self.store.workspace is not None
        layer = self.store.workspace.layer

        def work(_: Monitor) -> tuple[Any, shapely.Geometry, Ranking]:
            cells = top_cells(forecast, share)
            return cells, shapely.union_all(cells.geometry.to_numpy()), top_places(layer, forecast, cells[:LISTED])

        def done(result: tuple[Any, shapely.Geometry, Ranking]) -> None:
            cells, self.store.flagged, ranking = result
            drawn = "The outlines on the map are for the whole horizon, whichever frame is on show."
            self._flags.say(f"{words.describe_top_cells(cells, forecast, layer.noun)} {drawn}")
            self._list.list(ranking)
            self._pin()
            table = partial(cell_table, layer, forecast, cells)
            self._downloads.objects = [
                Note(describe_ranking(ranking, layer.noun), explain_ranking(ranking), tone="quiet"),
                TableDownloads(self, "top cells", table, has_places=True, in_region=True),
            ]

        self._flagging.start(work, done)

    def _pin(self) -> None:
        ranking = self._list.ranking
        if self.store.tab == self.title:
            outlook = None if self._forecast is None else (self._forecast, ranking)
            self.store.param.update(outlook=outlook, pins=ranking.pins if ranking else [])

    def _backtest(self, question: _Question) -> None:
        fitted = self.fitted
        size = USUAL_SIZE if fitted.model.window.has_space else None
        self._forget_backtest()
        self._tested = question
        self._verdict.objects = []

        def work(monitor: Monitor) -> Record:
            return run_backtest(
                fitted.model, fitted.events, question.horizon, question.area, USUAL_ORIGINS, LEVEL, size, monitor
            )

        def done(record: Record) -> None:
            self._record = record
            lines, header, rows = words.describe_backtest(record.counts, LEVEL, brief=True)
            table = TextTable(header, rows)
            # Starts with times take two lines, and a box that scrolled would hide the last rows.
            table.css_classes = ["whole"]
            self._verdict.objects = [
                Note(*lines),
                table,
                TableDownloads(self, "back-test", lambda: record.counts, in_region=True),
            ]
            self._tell_hits()

        self._testing.start(work, done)

    def _tell_hits(self) -> None:
        if self._record is not None and self._record.cells is not None:
            self._hits.say(words.describe_hits(self._record.table(self._share)))
