"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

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
Device = Annotated[
    str, typer.Option(metavar="NAME", help="Where torch trains networks, such as cuda. GPUs are untested.")
]
PopulationFile = Annotated[
    str | None,
    typer.Option("--population", metavar="FILE", help="Who is at risk: a raster, polygons, points, or controls."),
]
PopulationColumn = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that holds the population.")]
PopulationDensity = Annotated[
    bool | None,
    typer.Option("--population-density/--no-population-density", help="What its values are. Default: judged by name."),
]


def check_population_flags(file: str | None, column: str | None, density: bool | None) -> None:
    """Refuse flags that describe a population when there is none.

    Parameters
    ----------
    file, column, density
        The values of the three flags.
    """
    from ratefield.data import InputError

    if file is None and (column is not None or density is not None):
        raise InputError("--population-column and --population-density describe a file. Name it with --population.")
