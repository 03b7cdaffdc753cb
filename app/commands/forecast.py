"""`ratefield forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from .count import query_window
from .shared.arguments import Level, ModelFile, Region, Seed
from .shared.garbage import collect_seldom
from .shared.output import AsJson, aligned, check_output, progress_bar, show
from .shared.reading import as_for_the_fit, read_and_tell, with_reading_options

if TYPE_CHECKING:
    from ratefield.data.core.event_set import EventSet
    from ratefield.models.core.queries.forecasts import Forecast

# The default of `evaluation.top_cells`, which is too heavy to import for --help.
_USUAL_SHARE = 0.05
_LISTED_CELLS = 10
# As many as fit on a line.
_PRINTED_COUNTS = 8


@with_reading_options(window=False)
def forecast(
    model: ModelFile,
    horizon: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="Such as 12h, 7d, 2w, 3mo or 1y. Default: one that suits the period."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the end of the fitted period.")] = None,
    region: Region = None,
    level: Level = 0.9,
    history: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The events so far. The default model, autostpp and etas forecast on from them."
        ),
    ] = None,
    backtest: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also test such forecasts on these events.")
    ] = None,
    top: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share of the area to flag as top cells. Default: 0.05.")
    ] = None,
    size: Annotated[int, typer.Option(metavar="N", help="Cells along the longer side, for the top cells.")] = 120,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the top cells, as .csv, .gpkg or .geojson."),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """The events expected next: a count, its interval, the chance of at least one, and the top cells."""
    collect_seldom()
    from ratefield.app.analysis.forecasts import by_the_calendar, usual_horizon
    from ratefield.app.exports.tables import encode_table, table_format
    from ratefield.app.formatting import forecasts as words
    from ratefield.app.state.where import remembered_filters
    from ratefield.data import Events, InputError
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.data.core import times
    from ratefield.data.io.parse.periods import parse_instant
    from ratefield.models import evaluation, load

    ending = "" if output is None else table_format(output, "top cells")
    if output is not None:
        check_output(output, [file for file in (str(model), region, history, backtest) if file])
    if "where" in reading and history is None and backtest is None:
        raise InputError("A model is fitted already, so --where cannot narrow it. Give --where to `ratefield fit`.")
    fitted = load(model)
    own = fitted.window
    if top is None and (own.has_space or output is not None):
        top = _USUAL_SHARE

    def read(file: str | None, window: Any) -> "EventSet | None":
        return None if file is None else read_and_tell([file], as_for_the_fit(fitted, reading) | {"window": window})

    area = None if region is None else query_window(fitted, region, None, None).during(None, None)
    # An archive refuses to serve as a history, with the remedy, once its events are asked for.
    past = cast(Events | None, read(history, own.during(None, None) if history else None))
    tested = read(backtest, own)
    known = tested if past is None else past
    first = None if start is None else parse_instant(start, own.is_dated, "--start")
    length: Any = horizon
    if horizon is None:
        horizon = usual_horizon(own, 0.0 if known is None else known.resolution.time)
        length = by_the_calendar(horizon, (past.window if past else own).end if first is None else first)
    predicted = fitted.forecast(length, start=first, region=area, level=level, history=past, seed=seed)
    period = [
        times.to_json(instant) for instant in (predicted.window.start, predicted.window.end) if instant is not None
    ]
    result: dict[str, Any] = {name: getattr(predicted, name) for name in ("expected", "low", "high", "level", "chance")}
    result |= {"start": period[0], "end": period[1], "horizon": horizon}
    lines = words.describe_forecast(predicted) + remembered_filters(fitted).describe()
    if known is not None:
        _add_context(result, lines, predicted, known)
    if top is not None:
        cells = evaluation.top_cells(predicted, top, size=size)
        flagged = float(cells["area"].sum() / predicted.window.area)
        result["top"] = {"cells": len(cells), "flagged": flagged, "expected": float(cells["expected"].sum())}
        lines += ["", words.describe_top_cells(cells, predicted)]
        named = _name_cells(result, lines, fitted, known, predicted, cells if output else cells[:_LISTED_CELLS])
        if output is not None:
            filters = reading.get("where") or remembered_filters(fitted).describe()
            write_atomically(output, encode_table(named, "top_cells", ending, filters=filters))
            result["saved"] = str(output)
            lines.append(f"Saved {output}")
    if tested is not None:
        with progress_bar() as progress:
            table = evaluation.backtest(
                fitted, tested, horizon, region=area, level=level, top=top, size=size, progress=progress
            )
        measured, header, rows = words.describe_backtest(table, level)
        result["backtest"] = table.assign(start=[row[0] for row in rows]).to_dict("records")
        result["backtest_summary"] = words.summarise_backtest(table)
        lines += ["", *aligned([header, *rows]), *measured]
        if top is not None:
            lines.append(words.describe_hits(table))
    show(result, as_json, lines)


def _name_cells(
    result: dict[str, Any], lines: list[str], model: Any, events: "EventSet | None", predicted: "Forecast", cells: Any
) -> Any:
    """List the first top cells, named from the columns of any events that were given. Give them all with names."""
    from dataclasses import replace

    from ratefield.app.exports.tables import cell_table, records
    from ratefield.app.formatting.numbers import describe_number
    from ratefield.app.state.layers import layer_without_events

    layer = layer_without_events("", model)
    named = cell_table(layer if events is None else replace(layer, events=events), predicted, cells)
    first = result["top"]["places"] = records(named[:_LISTED_CELLS])
    rows = [[str(row["rank"]), row["name"], row["district"], describe_number(row["expected"])] for row in first]
    lines += aligned([["", "Place", "", "Expected"], *rows])
    return named


def _add_context(result: dict[str, Any], lines: list[str], predicted: "Forecast", events: "EventSet") -> None:
    """Add what the events themselves say: their latest counts, and any change in their recording."""
    from ratefield.app.analysis.forecasts import counts_before
    from ratefield.app.formatting.changes import FORECAST_CAUTION, change_to_json, describe_change
    from ratefield.app.formatting.forecasts import describe_horizon, describe_plain_interval
    from ratefield.app.formatting.numbers import describe_number
    from ratefield.data.core import times
    from ratefield.models.evaluation import recording_changes

    recent = counts_before(predicted, events)
    starts = times.from_numbers(recent.edges[:-1], events.window.is_dated)
    result["recent"] = [
        {"start": times.to_json(start), "observed": count}
        for start, count in zip(starts, recent.counts.tolist(), strict=True)
    ]
    result["peer_low"], result["peer_high"] = recent.plain_interval(predicted.level)
    if plain := describe_plain_interval(recent, predicted.level):
        latest = "; ".join(describe_number(count) for count in recent.counts[-_PRINTED_COUNTS:])
        lines += [f"Latest counts per {describe_horizon(predicted, recent.months)}, oldest first: {latest}", plain]
    changes = recording_changes(events)
    result["changes"] = [change_to_json(change) for change in changes]
    if changes:
        lines += ["", *map(describe_change, changes), FORECAST_CAUTION]
