"""Rate models: make one with `create`, or read one with `load`."""

from .contract import Model
from .monitor import Cancelled
from .registry import create, load

__all__ = ["Cancelled", "Model", "create", "load"]
