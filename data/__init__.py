"""Events, their observation windows, and the reader."""

from typing import TYPE_CHECKING

from ._utils.errors import InputError
from ._utils.lazy_names import lazy_names
from ._utils.moved_modules import keep_importable

if TYPE_CHECKING:
    from .core.events import Events
    from .core.population import Population
    from .core.window import Window
    from .datasets.examples import example
    from .io.covariates import read_covariates
    from .io.population import read_population
    from .io.reader import read_events
    from .out_of_core.archive import Archive
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Archive": ".out_of_core.archive",
            "Events": ".core.events",
            "Population": ".core.population",
            "Window": ".core.window",
            "example": ".datasets.examples",
            "read_covariates": ".io.covariates",
            "read_events": ".io.reader",
            "read_population": ".io.population",
        },
    )

__all__ = [
    "Archive",
    "Events",
    "InputError",
    "Population",
    "Window",
    "example",
    "read_covariates",
    "read_events",
    "read_population",
]

# The modules in which release e14c94e defined its public names. Exported scripts import `landscape`.
keep_importable(
    __name__,
    {
        "archive": "out_of_core.archive",
        "covariates": "io.covariates",
        "errors": "_utils.errors",
        "events": "core.events",
        "examples": "datasets.examples",
        "landscape": "synthetic.landscape",
        "reading": "io",
        "reading.reader": "io.reader",
        "reading.report": "io.report",
        "resolution": "core.resolution",
        "window": "core.window",
    },
)
