"""`ratefield fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .shared.arguments import (
    Covariates,
    Device,
    PopulationColumn,
    PopulationDensity,
    PopulationFile,
    Seed,
    check_population_flags,
)
from .shared.garbage import collect_seldom
from .shared.output import AsJson, aligned, check_output, progress_bar, show, warn
from .shared.reading import Files, Scheduler, Thin, narrowed, read_unfiltered, to_remember, with_reading_options

# Details of how a network is built, which say nothing about the events.
_JSON_ONLY = ("units", "readout", "integral", "frequencies")

ModelName = Annotated[str, typer.Option("--model", metavar="NAME", help="`ratefield models` lists them.")]
ModelOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="An option of the model, such as detail=1.")
]


@with_reading_options(window=True)
def fit(
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="Where to save the model.")],
    model: ModelName = "sneppp",
    options: ModelOptions = None,
    covariates: Covariates = None,
    seed: Seed = 0,
    thin: Thin = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    as_json: AsJson = False,
    population: PopulationFile = None,
    population_column: PopulationColumn = None,
    population_density: PopulationDensity = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model and save it."""
    collect_seldom()
    from ratefield.app.formatting.changes import FORECAST_CAUTION, change_to_json, describe_change
    from ratefield.app.formatting.sharing import MODEL_GIVES_AWAY
    from ratefield.data import read_covariates, read_population
    from ratefield.models import create, evaluation
    from ratefield.models.core.internals import remember_reading_options

    check_output(output, [*files, *(covariates or ()), *filter(None, [population])])
    check_population_flags(population, population_column, population_density)
    settings = {"seed": seed, "device": device, **_parse_options(options)}
    # Before the reading, so that a bad option costs no wait.
    create(model, **settings)
    events, selection = read_unfiltered(files, reading, scheduler)
    events = narrowed(events, selection, thin, seed)
    if covariates:
        settings["covariates"] = read_covariates(covariates, events.window)
    if population:
        settings["population"] = read_population(
            population, events.window, column=population_column, density=population_density
        )
        for notice in settings["population"].notices:
            warn(notice)
    fitted = create(model, **settings)
    with progress_bar() as progress:
        fitted.fit(events, progress=progress)
    remember_reading_options(fitted, to_remember(reading, selection) | {"thin": thin})
    fitted.save(output)
    warn(MODEL_GIVES_AWAY)
    facts = {"model": model, "window": str(fitted.window), "unit": fitted.unit, **fitted.details, "saved": str(output)}
    if "where" in reading:
        facts["where"] = "; ".join(reading["where"])
    told = {"rate in" if name == "unit" else name: value for name, value in facts.items() if name not in _JSON_ONLY}
    lines = aligned([[name.capitalize(), str(value)] for name, value in told.items()])
    changes = evaluation.recording_changes(events)
    if changes:
        lines += ["", *map(describe_change, changes), FORECAST_CAUTION]
    show(facts | {"changes": [change_to_json(change) for change in changes]}, as_json, lines)


def _parse_options(options: list[str] | None) -> dict[str, Any]:
    from ratefield.data import InputError

    pairs = [entry.partition("=") for entry in options or ()]
    for name, equals, _ in pairs:
        if not equals or name in ("seed", "name", "device", "covariates", "population"):
            raise InputError(
                f"--option takes NAME=VALUE for an option that `ratefield models` lists, but got {name!r}."
            )
    return {name.replace("-", "_"): value for name, _, value in pairs}
