"""Training on another torch device.

A fit runs with its device as torch's default. So models make tensors with `torch.as_tensor` and `seeded`, and read them
with `.numpy(force=True)`, and never name a device. Importing torch takes seconds, so work that needs no tensor
does without it.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ratefield.data import InputError

if TYPE_CHECKING:
    import torch


CPU = "cpu"


def loaded_torch() -> ModuleType | None:
    """The torch module, if something has imported it. Until then there can be no tensor, and no setting to follow.

    Returns
    -------
    module or None
    """
    if "torch" not in sys.modules:
        return None
    # This waits, if another thread is still importing it.
    import torch

    return torch


def check_device(name: str) -> str:
    """Check that torch can compute in double precision on a device.

    Parameters
    ----------
    name : str
        A torch device, such as "cpu" or "cuda".

    Returns
    -------
    str
        The same name.

    Raises
    ------
    InputError
        If it cannot.
    """
    if name != CPU:
        import torch

        try:
            torch.ones(1, dtype=torch.float64, device=name).item()
        except Exception as error:  # Each backend has its own way to be missing.
            reason = str(error).partition("\n")[0].partition(". ")[0][:120]
            raise InputError(
                f"torch cannot compute in double precision on the device {name!r} ({reason}). Use cpu, or install "
                "a build of torch for that device."
            ) from error
    return name


def default_device(name: str) -> AbstractContextManager[Any]:
    """A context in which new tensors are made on a device.

    Parameters
    ----------
    name : str
        A torch device, such as "cpu" or "cuda".

    Returns
    -------
    context manager
    """
    # A default device slows every call a little, so the CPU goes without.
    if name == CPU:
        return nullcontext()
    import torch

    return torch.device(name)


def seeded(seed: int) -> "torch.Generator":
    """A random generator on the current default device.

    Parameters
    ----------
    seed : int
        Fixes the random draws.

    Returns
    -------
    torch.Generator
    """
    import torch

    return torch.Generator(torch.empty(0).device).manual_seed(seed)
