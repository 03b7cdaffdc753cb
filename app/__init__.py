"""The dashboard and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .dashboard import Dashboard

__all__ = ["Dashboard"]


def __getattr__(name: str) -> Any:
    # Importing Panel and torch takes seconds, which `ratefield --help` must not.
    if name == "Dashboard":
        from .dashboard import Dashboard

        return Dashboard
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
