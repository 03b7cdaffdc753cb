"""Output. Results go to standard output and everything else to standard error, with users' text kept as text."""

import io
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def escape_what_cannot_be_encoded() -> None:
    """Have the output write a letter that its encoding lacks as its code. Windows redirects in a local code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """Print a result on standard output."""
    typer.echo(_printable(text))


def warn(text: str) -> None:
    """Print a notice or an error on standard error."""
    typer.echo(_printable(text), err=True)


def show(result: dict[str, Any], as_json: bool, lines: list[str]) -> None:
    """Print `result` as JSON if that was asked for, and otherwise `lines`."""
    if as_json:
        # NaN is not JSON.
        typer.echo(json.dumps(json.loads(json.dumps(result), parse_constant=lambda _: None), indent=1))
    else:
        say("\n".join(lines))


def aligned(rows: list[list[str]]) -> list[str]:
    """Pad rows of cells into lines whose columns line up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Give a progress callback, which draws a bar on standard error if that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda fraction, doing: bar.update(task, completed=fraction, description=_printable(doing))


def _printable(text: str) -> str:
    """A file or column name must not be able to drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def check_output(output: Path, inputs: list[str]) -> None:
    """Refuse an output that is a folder, has no folder or is an input, before the work rather than after it."""
    from ratefield.data import InputError

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"Cannot write {output}: it must name a file in a folder that exists.")
    if output.resolve() in [Path(file).resolve() for file in inputs]:
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another name.")
