"""Events, their observation windows, and the reader."""

from .archive import Archive
from .covariates import read_covariates
from .errors import InputError
from .events import Events
from .examples import example
from .reading.reader import read_events
from .window import Window

__all__ = ["Archive", "Events", "InputError", "Window", "example", "read_covariates", "read_events"]
