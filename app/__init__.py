"""The dashboard, plots and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .dashboard import Dashboard
    from .plotting import plot

__all__ = ["Dashboard", "plot"]


def __getattr__(name: str) -> Any:
    # Importing Panel and torch takes seconds, which `ratefield --help` must not.
    if name == "Dashboard":
        from .dashboard import Dashboard

        return Dashboard
    if name == "plot":
        from .plotting import plot

        return plot
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
