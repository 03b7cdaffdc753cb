"""`ratefield hotspots`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .shared.arguments import PopulationColumn, PopulationDensity, PopulationFile, check_population_flags
from .shared.garbage import collect_seldom
from .shared.output import AsJson, aligned, check_output, progress_bar, show
from .shared.reading import with_reading_options
from .shared.sources import (
    Against,
    EventsFile,
    Noun,
    Period,
    PlaceScale,
    Sources,
    Within,
    in_period,
    open_any,
    region_of,
)

Kind = Annotated[Literal["highest", "rising", "fading"], typer.Option("--list", help="Which places to rank.")]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="Rank this column's values, in place of --scale.")]


@with_reading_options(window=True)
def hotspots(
    files: Sources,
    scale: PlaceScale = None,
    column: Column = None,
    kind: Kind = "highest",
    top: Annotated[int, typer.Option(metavar="N", help="How many places to list.")] = 10,
    period: Period = None,
    against: Against = None,
    region: Within = None,
    events: EventsFile = None,
    noun: Noun = None,
    population: PopulationFile = None,
    population_column: PopulationColumn = None,
    population_density: PopulationDensity = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write the list, as .csv, .gpkg or .geojson.")
    ] = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Rank named places: the highest, or those rising or fading."""
    collect_seldom()
    from ratefield.app.analysis import ranking_words as words
    from ratefield.app.analysis.hotspots import hot_spots, shows_risk
    from ratefield.app.analysis.scales import Scale
    from ratefield.app.exports.request import Request
    from ratefield.app.exports.tables import encode_table, records, table_format
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.models.core.progress import Monitor

    ending = "" if output is None else table_format(output, "hot spots")
    if output is not None:
        check_output(output, [*files, *filter(None, (events, population, region))])
    check_population_flags(population, population_column, population_density)
    people = {"source": population, "column": population_column, "density": population_density}
    project = open_any(files, events, reading, people, noun)
    by_risk = shows_risk(project.workspace) and kind == "highest"
    workspace = in_period(project.workspace, period, against).showing(quantity=project.workspace.display.quantity)
    request = Request(workspace, region=region_of(project, region))
    size = Scale.read(scale, workspace.layer, by_risk, column)
    with progress_bar() as progress:
        ranking = hot_spots(workspace, kind, size, request.region and request.region[1], top, Monitor(progress))
    table = words.ranking_table(ranking)
    result: dict[str, Any] = {"hotspots": records(table), "list": ranking.kind, "width": size.width or None}
    result |= {"column": size.column, "counted": request.noun, "filters": request.narrowing}
    header, cells = words.ranking_cells(ranking)
    rows = [
        [str(rank), spot.name, spot.district, *(value + f" ({ends})" * bool(ends) for value, ends in own)]
        for rank, (spot, own) in enumerate(zip(ranking.spots, cells, strict=True), 1)
    ]
    listed = aligned([["", "Place", "", *header], *rows]) if rows else [words.describe_none(ranking, request.noun)]
    lines = [words.describe_ranking(ranking, request.noun), *request.narrowing, "", *listed, ""]
    lines.append(words.explain_ranking(ranking))
    if output is not None:
        write_atomically(output, encode_table(table, "hotspots", ending, request.noun, request.narrowing))
        result["saved"] = str(output)
        lines.append(f"Saved {output}")
    show(result, as_json, lines)
