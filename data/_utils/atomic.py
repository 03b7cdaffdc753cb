"""Writing a file so that a crash or a full disk never damages the one already there."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from .errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file beside its target and then rename it, so that the target is never half written.

    Parameters
    ----------
    path : Path
        The target. Its folder must exist.
    content : bytes
        The whole of the new file.

    Raises
    ------
    InputError
        If the file cannot be written. Any file already at `path` is then unchanged.
    """
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except PermissionError as error:
        # Windows refuses to replace a file that another program has open.
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it in any program that has it open, or choose another path."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path or make room.") from error
    finally:
        # On a read-only disk, even removing a file that is not there fails.
        with suppress(OSError):
            partial.unlink()
