"""Where things that can be made again are kept."""

import hashlib
import os
import tempfile
import uuid
from functools import cache
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Find the folder for things that can be made again.

    Returns
    -------
    Path
        `RATEFIELD_CACHE` if that is set, and otherwise the user's cache folder. It may not exist yet.
    """
    return Path(os.environ.get("RATEFIELD_CACHE") or platformdirs.user_cache_dir("ratefield"))


def working_folder() -> Path:
    """Find a folder for files that the work cannot do without.

    Returns
    -------
    Path
        The cache folder. If that is the user's own and cannot be written, a temporary one that ends with the process.
        One named by `RATEFIELD_CACHE` is never replaced, since it was chosen for its room or for a cluster to see.
    """
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not `tempfile`, which on Windows keeps trying other names in a folder that it may not write.
        probe = folder / f".{uuid.uuid4().hex}"
        probe.touch()
        probe.unlink()
    except OSError:
        if not os.environ.get("RATEFIELD_CACHE"):
            return Path(_stand_in().name)
    return folder


def remove_stand_in() -> None:
    """Remove any temporary folder that `working_folder` made, for a process that will end without clearing up."""
    if _stand_in.cache_info().currsize:
        _stand_in().cleanup()
        _stand_in.cache_clear()


@cache
def _stand_in() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="ratefield-cache-", ignore_cleanup_errors=True)


def fingerprint(*things: object) -> str:
    """Make a name for a cache entry from everything that it depends on.

    Parameters
    ----------
    *things : object
        Values whose `repr` is complete and the same in every run.

    Returns
    -------
    str
        The first 24 hexadecimal digits of the SHA-256 digest of their `repr`.
    """
    return hashlib.sha256(repr(things).encode()).hexdigest()[:24]
