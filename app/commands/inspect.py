"""`ratefield inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .shared.output import AsJson, aligned, check_output, progress_bar, show
from .shared.reading import Files, chosen_by, for_the_reader, with_reading_options


@with_reading_options(window=True)
def inspect(
    files: Files,
    as_json: AsJson = False,
    skipped: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the skipped rows here.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what was read, and what was skipped and why."""
    from ratefield.data import Archive, InputError
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.data.io.formats.text.safe_csv import to_safe_csv
    from ratefield.data.io.options import ReadOptions
    from ratefield.data.io.reader import read

    if skipped is not None:
        check_output(skipped, files)
    hold = reading.pop("hold", None)
    with progress_bar() as progress:
        result = read(files, ReadOptions(**for_the_reader(reading)), hold, progress)
    if skipped is not None and isinstance(result.events, Archive):
        raise InputError("The skipped rows of files that stay on disk are not kept. Inspect one with --hold memory.")
    report = result.report
    if result.problem:
        report.notices.append(result.problem)
    if skipped is not None:
        write_atomically(skipped, to_safe_csv(report.skipped_rows()))
    facts = {
        "Rows": f"{report.rows:,} read, {report.located:,} located, {report.total:,} events",
        "Position": ", ".join(report.position_columns)
        and f"{', '.join(report.position_columns)} ({report.crs or 'a plain plane'})",
        "Bounds": report.bounds and "x {0:.7g} to {2:.7g}, y {1:.7g} to {3:.7g}".format(*report.bounds),
        "Time": ", ".join(report.time_columns)
        and f"{', '.join(report.time_columns)} ({report.first} to {report.last})",
        "Count": report.count_column and f"{report.count_column} (in {report.events:,} rows)",
        "Window": report.window,
        "Marks": ", ".join(report.marks),
    }
    described = report.to_json()
    if "where" in reading and result.events is not None:
        described["kept"] = chosen_by(reading, result.events).apply(result.events).total
        facts["Kept"] = f"{described['kept']:,} events, where {'; '.join(reading['where'])}"
    lines = aligned([[name, str(value or "none")] for name, value in facts.items()])
    show(described, as_json, [*lines, *report.describe_skipped(), *(f"Note: {n}" for n in report.notices)])
