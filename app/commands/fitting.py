"""`ratefield fit`, `count` and `models`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import AsJson, aligned, progress_bar, show, warn
from .reading import Files, Scheduler, Thin, read_and_tell, with_reading_options

if TYPE_CHECKING:
    from ratefield.data import Window
    from ratefield.models import Model

ModelName = Annotated[str, typer.Option("--model", metavar="NAME", help="`ratefield models` lists them.")]
ModelOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="An option of the model, such as detail=1.")
]
Covariates = Annotated[
    list[str] | None,
    typer.Option("--covariate", metavar="FILE", help="A raster, gridded table, or layer of shapes. Repeat it."),
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A file that `ratefield fit` wrote.")]
Region = Annotated[
    str | None, typer.Option(metavar="AREA", help="A file of polygons, or west,south,east,north. Default: the window.")
]
Level = Annotated[float, typer.Option(help="The probability that the interval holds.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Default: the start of the window.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Default: the end of the window.")]


@with_reading_options
def fit(
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="Where to save the model.")],
    model: ModelName = "sneppp",
    options: ModelOptions = None,
    covariates: Covariates = None,
    seed: Seed = 0,
    thin: Thin = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model and save it."""
    from ratefield.data import read_covariates
    from ratefield.models import create

    check_output(output, [*files, *(covariates or ())])
    fitted = create(model, seed=seed, **parse_options(options))
    events = read_and_tell(files, reading, scheduler, thin, seed)
    if covariates:
        fitted = create(
            model, seed=seed, covariates=read_covariates(covariates, events.window), **parse_options(options)
        )
    with progress_bar() as progress:
        fitted.fit(events, progress=progress)
    fitted.save(output)
    facts = {"model": model, "window": str(fitted.window), "unit": fitted.unit, **fitted.details, "saved": str(output)}
    show(facts, as_json, aligned([[name.capitalize(), str(value)] for name, value in facts.items()]))


def count(
    model: ModelFile,
    region: Region = None,
    start: Start = None,
    end: End = None,
    level: Level = 0.9,
    as_json: AsJson = False,
) -> None:
    """The expected number of events in a region and period."""
    from ratefield.models import load

    fitted = load(model)
    window = query_window(fitted, region, start, end)
    expected, (low, high) = fitted.expected_count(window), fitted.count_interval(window, level)
    result = {"expected": expected, "mean_rate": expected / window.volume, "unit": fitted.unit, "window": str(window)}
    result |= {"low": low, "high": high, "level": level}
    lines = [
        f"{expected:,.6g} events expected in {window}",
        f"{level:.0%} interval: {low:,} to {high:,} events",
        f"Mean rate: {result['mean_rate']:.4g} {fitted.unit}",
    ]
    show(result, as_json, lines)


def models(as_json: AsJson = False) -> None:
    """List the models and their options."""
    from dataclasses import asdict

    from ratefield.models.registry import MODELS

    lines = []
    for name, kind in MODELS.items():
        rows = [[f"  {o.name}={o.default}", f"{o.help} ({o.valid})"] for o in kind.option_type.declared()]
        lines += [f"{name}: {kind.summary}", *aligned(rows)]
    listing = {
        name: {"summary": kind.summary, "options": [asdict(entry) for entry in kind.option_type.declared()]}
        for name, kind in MODELS.items()
    }
    show(listing, as_json, lines)


def parse_options(options: list[str] | None) -> dict[str, Any]:
    from ratefield.data import InputError

    pairs = [entry.partition("=") for entry in options or ()]
    for name, equals, _ in pairs:
        if not equals or name in ("seed", "name", "covariates"):
            raise InputError(
                f"--option takes NAME=VALUE for an option that `ratefield models` lists, but got {name!r}."
            )
    return {name.replace("-", "_"): value for name, _, value in pairs}


def check_output(output: Path, inputs: list[str]) -> None:
    """Before the work, rather than after it."""
    from ratefield.data import InputError

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"Cannot write {output}: it must name a file in a folder that exists.")
    if output.resolve() in [Path(file).resolve() for file in inputs]:
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another name.")


def query_window(model: "Model[Any]", region: str | None, start: str | None, end: str | None) -> "Window":
    """The watched part of a region, over a period that defaults to the model's own."""
    from ratefield.data import InputError
    from ratefield.data.events import fill_window
    from ratefield.data.reading.reader import parse_instant
    from ratefield.data.reading.regions import read_area

    own = window = model.window
    if region is not None:
        asked = fill_window(read_area(region, own.crs), own)
        if (watched := asked.clip(own)) is None:
            raise InputError(f"The region lies outside the model's window ({own}). Check its coordinates and CRS.")
        if watched.area < 0.999 * asked.area:
            warn(f"Only the {watched.area / asked.area:.1%} of the region inside the model's window is counted.")
        window = watched
    if start is None and end is None:
        return window
    if not own.has_time:
        raise InputError("The model was fitted without times, so --start and --end mean nothing here. Leave them out.")
    first = own.start if start is None else parse_instant(start, own.is_dated, "--start")
    return window.during(first, own.end if end is None else parse_instant(end, own.is_dated, "--end"))
