"""The dashboard, plots and the command line."""

from typing import TYPE_CHECKING

from ratefield.data._utils.lazy_names import lazy_names

if TYPE_CHECKING:
    from .dashboard import Dashboard
    from .plotting import plot
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Dashboard": ".dashboard",
            "plot": ".plotting",
        },
    )

__all__ = ["Dashboard", "plot"]
