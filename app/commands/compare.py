"""`ratefield compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .shared.arguments import Covariates, Device, Seed
from .shared.output import AsJson, aligned, check_output, progress_bar, show
from .shared.reading import Files, Scheduler, Thin, read_and_tell, with_reading_options


@with_reading_options(window=True)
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
    device: Device = "cpu",
    as_json: AsJson = False,
    output: Annotated[Path | None, typer.Option("-o", "--output", metavar="CSV", help="Write the table.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Rank models by how well they predict held-out events."""
    from ratefield.app.formatting.leaderboard import describe_ranking
    from ratefield.data import InputError, read_covariates
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.models import create, evaluation
    from ratefield.models.registry import MODELS, quick_models

    if output is not None:
        from ratefield.app.exports.tables import encode_table, table_format

        table_format(output, "scores", has_places=False)
        check_output(output, [*files, *(covariates or ())])
    names = list(MODELS) if models == ["all"] else [name for entry in models or () for name in entry.split(",")]
    usual = ["constant", "sneppp", "dmpp", "dkmpp"] if covariates else quick_models()
    chosen = [create(name, seed=seed, device=device) for name in names or usual]
    events = read_and_tell(files, reading, scheduler, thin, seed)
    if covariates:
        layers = read_covariates(covariates, events.window)
        chosen += [create(m.name, seed=seed, device=device, covariates=layers) for m in chosen if m.takes_covariates]
    with progress_bar() as progress:
        table = evaluation.compare(events, chosen, by=split, share=share, seed=seed, progress=progress)
    if table.gain.isna().all():
        raise InputError(table.note[0])
    if output is not None:
        write_atomically(output, encode_table(table, "scores", "csv", filters=reading.get("where", ())))
    caption, header, rows = describe_ranking(table)
    show({**table.attrs, "models": table.to_dict("records")}, as_json, [*aligned([header, *rows]), "", caption])
