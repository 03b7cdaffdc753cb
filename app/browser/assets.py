"""The browser code. Its files are plain modules, joined here into the single one that a component takes."""

import base64
import json
import posixpath
import re
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

BROWSER = Path(__file__).parent
_IMPORT = re.compile(r'^import \{[^}]*\} from "(\.[\w./-]+\.js)";\n', re.MULTILINE)


def module(name: str) -> str:
    """Join a JavaScript module and all that it imports into one.

    Only imports of the form ``import { name } from "./file.js";`` are followed. The files come to share one scope, so
    their top-level names must differ.

    Parameters
    ----------
    name : str
        The module's path under ``app/browser``.

    Returns
    -------
    str
        The source, with each file after those that it needs.
    """
    sources: dict[str, str] = {}

    def include(file: str) -> None:
        text = asset(file)
        for relative in _IMPORT.findall(text):
            needed = posixpath.normpath(posixpath.join(posixpath.dirname(file), relative))
            if needed not in sources:
                include(needed)
        sources[file] = _IMPORT.sub("", text)

    include(name)
    return "\n".join(sources.values())


def asset(name: str) -> str:
    """Read a file of browser code.

    Parameters
    ----------
    name : str
        Its path under ``app/browser``.

    Returns
    -------
    str
        Its text.
    """
    return (BROWSER / name).read_text(encoding="utf-8")


@cache
def font_faces() -> str:
    """Declare the page's typeface, with its files inside, so that nothing is fetched.

    Returns
    -------
    str
        CSS, with a rule for each alphabet. Others fall back to the system's own.
    """
    rules = []
    for script, letters in json.loads(asset("fonts/ranges.json")).items():
        data = base64.b64encode((BROWSER / "fonts" / f"inter-{script}.woff2").read_bytes()).decode()
        source = f"url(data:font/woff2;base64,{data})"
        rules.append(
            f"@font-face {{ font-family: Inter; font-weight: 100 900; unicode-range: {letters}; src: {source} }}"
        )
    return "\n".join(rules)


def player_page(title: str, content: dict[str, Any], script: str) -> bytes:
    """Make a page that holds the player and its frames.

    Parameters
    ----------
    title : str
        The page's.
    content : dict
        What ``player/offline.js`` takes. It may hold bytes.
    script : str
        The module that starts the player.

    Returns
    -------
    bytes
        The HTML, in UTF-8.
    """

    def as_text(value: Any) -> dict[str, str]:
        return {"base64": base64.b64encode(value).decode()}

    # Escaping "<" keeps a name such as "</script>" inside the data.
    data = json.dumps(content, default=as_text).replace("<", "\\u003c")
    style = "".join(map(asset, ("ui/theme.css", "ui/controls.css", "player/viewer.css", "player/transport.css")))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{style}</style>
<style id="ratefield-fonts">{font_faces()}</style>
<body><script type="application/json" id="content">{data}</script>
<script type="module">{module(script)}</script></body></html>
""".encode()
