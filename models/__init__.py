"""Rate models: make one with `create`, or read one with `load`."""

from typing import TYPE_CHECKING

from ratefield.data._utils.lazy_names import lazy_names
from ratefield.data._utils.moved_modules import keep_importable

if TYPE_CHECKING:
    from .core.model import Model
    from .core.progress import Cancelled
    from .registry import create, load
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Cancelled": ".core.progress",
            "Model": ".core.model",
            "create": ".registry",
            "load": ".registry",
        },
    )

__all__ = ["Cancelled", "Model", "create", "load"]

# The modules in which earlier releases defined their public names.
keep_importable(
    __name__,
    {
        "contract": "core.model",
        "monitor": "core.progress",
        "forecasts": "core.queries.forecasts",
        "scores": "core.queries.scores",
        "core.forecasts": "core.queries.forecasts",
        "core.scores": "core.queries.scores",
    },
)
