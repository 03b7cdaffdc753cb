"""`ratefield compare`."""

from typing import Annotated, Any

import typer

from .fitting import Covariates, Seed
from .output import AsJson, aligned, progress_bar, show
from .reading import Files, Scheduler, Thin, read_and_tell, with_reading_options


@with_reading_options
def compare(
    files: Files,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="Repeat it, or give 'all'. Default: the quick ones."),
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="{thinning,time,block}", help="Default: time if there are times, else thinning."),
    ] = None,
    share: Annotated[float, typer.Option(help="The share that is held out.")] = 0.2,
    covariates: Covariates = None,
    seed: Seed = 0,
    thin: Thin = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Rank models by how well they predict held-out events."""
    from ratefield.data import read_covariates
    from ratefield.models import create, evaluation
    from ratefield.models.registry import MODELS

    from ..rankings import describe_ranking

    events = read_and_tell(files, reading, scheduler, thin, seed)
    names = list(MODELS) if models == ["all"] else [name for entry in models or () for name in entry.split(",")]
    chosen: list[Any] = list(names)
    if covariates:
        layers, names = read_covariates(covariates, events.window), names or ["constant", "sneppp", "dmpp", "dkmpp"]
        plain = [create(name, seed=seed) for name in names]
        chosen = plain + [create(model.name, seed=seed, covariates=layers) for model in plain if model.takes_covariates]
    with progress_bar() as progress:
        table = evaluation.compare(events, chosen, by=split, share=share, seed=seed, progress=progress)
    caption, header, rows = describe_ranking(table)
    show({**table.attrs, "models": table.to_dict("records")}, as_json, [*aligned([header, *rows]), "", caption])
