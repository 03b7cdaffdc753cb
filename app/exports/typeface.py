"""The fonts of drawn exports: the bundled Inter, and for other scripts whatever this computer has."""

import unicodedata
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font

_FOLDER = Path(__file__).with_name("fonts")
# DejaVu Sans comes with matplotlib, and has Arabic, Hebrew, Armenian, Georgian and many signs.
_BUNDLED = ("Inter ratefield", "DejaVu Sans")
_STRESSED = "Inter ratefield stressed"
_UNDRAWABLE = "\ufffd"
_LOADING = Lock()


def one_line(text: str) -> str:
    """Put spaces in place of line breaks and control characters.

    Parameters
    ----------
    text : str
        Any text.

    Returns
    -------
    str
    """
    return "".join(" " if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") else letter for letter in text)


def set_in_type(text: str, size: float, bold: bool = False) -> tuple[str, FontProperties]:
    """Find the fonts for some text.

    Parameters
    ----------
    text : str
        Any text.
    size : float
        In points.
    bold : bool, default False
        Whether it is stressed.

    Returns
    -------
    text : str
        On one line, with a sign in place of each letter that no font here has.
    font : matplotlib.font_manager.FontProperties
    """
    with _LOADING:
        _register()
        text = "".join(letter if _family_with(letter) else _UNDRAWABLE for letter in one_line(text))
        others = sorted({_family_with(letter) or "" for letter in text} - {_BUNDLED[0]})
    return text, FontProperties(
        family=[_STRESSED if bold else _BUNDLED[0], *others], size=size, weight=400, style="normal"
    )


def warn_of_missing(letters: Iterable[str]) -> None:
    """Warn, with the remedy, if some letters could not be drawn.

    Parameters
    ----------
    letters : iterable of str
        All that were to be.
    """
    with _LOADING:
        missing = [letter for letter in one_line("".join(letters)) if not _family_with(letter)]
    if scripts := sorted({unicodedata.name(letter, "other").split()[0] for letter in missing}):
        warnings.warn(
            f"No font on the computer that drew this has its {' or '.join(scripts)} letters, so they appear as "
            f"{_UNDRAWABLE}. Install one, such as Noto Sans for that script, or export as HTML, which uses the "
            "reader's fonts.",
            stacklevel=2,
        )


@cache
def _family_with(letter: str) -> str | None:
    for family in _BUNDLED:
        if ord(letter) in _letters_of(font_manager.findfont(FontProperties(family=[family]))):
            return family
    if unicodedata.category(letter) == "Cf":
        return _BUNDLED[0]
    return next((family for family, path in _installed() if ord(letter) in _letters_of(path)), None)


@cache
def _register() -> None:
    """Each weight is a family of its own, since few of the fonts that stand in for it have a semi-bold."""
    for family, weight in ((_BUNDLED[0], "Regular"), (_STRESSED, "SemiBold")):
        path = str(_FOLDER / f"Inter-{weight}.ttf")
        font_manager.fontManager.ttflist.append(
            font_manager.FontEntry(fname=path, name=family, weight=400, size="scalable")
        )


@cache
def _installed() -> list[tuple[str, str]]:
    """Plain faces, with those that match Inter first. matplotlib's own list misses what was installed since it ran."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    plain = [f for f in manager.ttflist if f.style == "normal" and f.weight == 400 and "Last Resort" not in f.name]
    return sorted({(font.name, font.fname) for font in plain}, key=lambda font: ("Sans" not in font[0], font))


@cache
def _letters_of(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
