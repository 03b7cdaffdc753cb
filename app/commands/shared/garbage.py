"""Less time in Python's garbage collector, for commands that do one job and exit."""

import atexit
import gc

# New objects between collections; Python 3.11 allows 700. Importing the libraries makes hundreds of thousands that all
# last, so frequent collections find nothing. Arrays are freed by their reference counts either way.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_seldom() -> None:
    """Collect garbage seldom, and not at exit, when the system takes all the memory back."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
