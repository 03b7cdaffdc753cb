"""A package's public names, each imported at its first use, so that importing one module does not import them all."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_names(package: str, homes: dict[str, str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Make a package's `__getattr__` and `__dir__`.

    Parameters
    ----------
    package : str
        The package's name.
    homes : dict
        From each public name to the module that defines it, relative to the package. No name may also be that of a
        module in the package, since importing the module would hide it.

    Returns
    -------
    find, names : callable
        The package's `__getattr__` and `__dir__`.
    """
    known = vars(sys.modules[package])

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        known[name] = getattr(importlib.import_module(homes[name], package), name)
        return known[name]

    return find, lambda: sorted({*known, *homes})
