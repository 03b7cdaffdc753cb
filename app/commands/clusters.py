"""`ratefield clusters`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .shared.arguments import PopulationColumn, PopulationDensity, PopulationFile, Seed, check_population_flags
from .shared.output import AsJson, aligned, check_output, progress_bar, show, warn
from .shared.reading import Files, Thin, read_and_tell, with_reading_options

if TYPE_CHECKING:
    from ratefield.data import Window
    from ratefield.data.core.population import Population

# If an inferred window holds this share of a population, the rest is taken for its rim, where there were no cases. With
# less, the population is taken to cover more than was watched. It is a judgement, and the choice is reported.
_MOSTLY = 0.8


@with_reading_options(window=True)
def clusters(
    files: Files,
    population: PopulationFile = None,
    population_column: PopulationColumn = None,
    population_density: PopulationDensity = None,
    form: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="poisson, bernoulli, space-time or permutation. Default: what suits."),
    ] = None,
    prospective: Annotated[bool, typer.Option("--prospective", help="Only what is flaring up at the end.")] = False,
    max_share: Annotated[float, typer.Option(metavar="SHARE", help="The most of the population in a circle.")] = 0.5,
    max_duration: Annotated[float, typer.Option(metavar="SHARE", help="The most of the period in a cluster.")] = 0.5,
    max_clusters: Annotated[int, typer.Option(metavar="N", help="The most clusters to list.")] = 10,
    replicates: Annotated[int, typer.Option(metavar="N", help="Random data sets, for the p-values.")] = 999,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the circles, as .csv, .gpkg or .geojson."),
    ] = None,
    thin: Thin = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Circles with more events than chance explains, with p-values: Kulldorff's scan."""
    from ratefield.app.exports.tables import cluster_table, encode_table, records, table_format
    from ratefield.app.formatting import clusters as words
    from ratefield.data import read_population
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.models import evaluation

    ending = "" if output is None else table_format(output, "clusters")
    if output is not None:
        check_output(output, [file for file in (*files, population, reading.get("window")) if file])
    check_population_flags(population, population_column, population_density)
    inferred = reading.get("window", "all") == "all"
    # Against a population, a case in a far village is no outlier.
    events = read_and_tell(files, {"window": "all"} | reading if population else reading, None, thin, seed)
    people = None
    if population is not None:
        how: dict[str, Any] = {"column": population_column, "density": population_density}
        people = read_population(population, events.window, **how)
        if inferred and people.kind != "raster":
            people = _with_its_rim(people, population, events.window, how)
    with progress_bar() as progress:
        table = evaluation.clusters(
            events,
            people,
            form=form,
            prospective=prospective,
            max_share=max_share,
            max_duration=max_duration,
            max_clusters=max_clusters,
            replicates=replicates,
            seed=seed,
            progress=progress,
        )
    named = cluster_table(table, events.window)
    result = {"clusters": records(named), **table.attrs, "replicates": replicates, "caution": words.P_CAUTION}
    rows = [["Place", "Size", "Period", "Observed", "Expected", "p"], *words.describe_clusters(table, events.window)]
    if table["start"].isna().all():
        rows = [[*row[:2], *row[3:]] for row in rows]
    listed = aligned(rows) if len(table) else [words.NO_CLUSTERS]
    lines = [f"{words.FORM_NAMES[result['form']]} ({result['form']})", *listed, "", words.P_CAUTION]
    if output is not None:
        write_atomically(output, encode_table(named, "clusters", ending, filters=reading.get("where", ())))
        result["saved"] = str(output)
        lines.append(f"Saved {output}")
    show(result, as_json, lines)


def _with_its_rim(inside: "Population", file: str, window: "Window", how: dict[str, Any]) -> "Population":
    """A window that was inferred from the cases leaves out the outlying places that had none."""
    from ratefield.data import InputError, read_population

    try:
        whole = read_population(file, None, **how)
    except InputError:
        # It can be placed only with the help of the events' CRS.
        return inside
    share = inside.total / whole.total
    if whole.window.surface is not window.surface:
        return inside
    if share < _MOSTLY:
        warn(f"Only the {share:.0%} of the population around the events is used. If more was watched, give --window.")
        return inside
    if round(share, 3) < 1:
        warn(f"{1 - share:.1%} of the population lies beyond the events, and is taken to have had none. See --window.")
    return whole
