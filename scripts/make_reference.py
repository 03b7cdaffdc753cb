"""Write docs/python.md from the docstrings of the public names.

python scripts/make_reference.py
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python.md"
PACKAGES = ("ratefield.data", "ratefield.models", "ratefield.models.evaluation", "ratefield.app")
# Classes that users never import, but that public calls return.
RESULTS = (("ratefield.models.core.queries.forecasts", "Forecast"), ("ratefield.models.core.queries.scores", "Score"))
# The numpydoc sections that are lists of "name : type", each with an indented description.
LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")
INTRODUCTION = """\
# Python reference

<!-- scripts/make_reference.py writes this page. Edit the docstrings, and run it again. -->

The names on this page are public, and keep working in later releases. Everything deeper in the packages is internal.
Bad input raises `InputError`. The [tutorial](tutorial.md#the-same-in-python) shows the main calls together, and the
[glossary](glossary.md) explains the terms."""


def reference() -> str:
    """The whole page."""
    contents = ["| Package | Names |", "|---|---|"]
    body = []
    for package in PACKAGES:
        module = importlib.import_module(package)
        links = ", ".join(f"[`{name}`](#{name.lower()})" for name in module.__all__)
        contents.append(f"| `{package}` | {links} |")
        body += [f"## `{package}`", *docstring(module)]
        for name in module.__all__:
            body += entry(name, getattr(module, name))
    body += ["## Results", "A model's methods return these. You do not need to import them."]
    for package, name in RESULTS:
        body += entry(name, getattr(importlib.import_module(package), name))
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *body]) + "\n"


def entry(name: str, thing: Any) -> Iterator[str]:
    """The paragraphs for a function, or for a class and its members."""
    yield f"### `{name}`"
    # A class shows its constructor only if its docstring describes or uses it. Functions make the others.
    if not inspect.isclass(thing) or re.search(rf"\nParameters\n|>>> .*\b{name}\(", inspect.getdoc(thing) or ""):
        yield call(name, thing)
    yield from docstring(thing)
    for member_name, member in members(thing) if inspect.isclass(thing) else ():
        yield f"#### `{name}.{member_name}`"
        if inspect.isroutine(member) and not isinstance(member, cached_property):
            yield call(member_name, member)
        yield from docstring(member)


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """Public methods and properties in the source's order, with those inherited from ratefield's own classes."""
    owners = [owner for owner in kind.__mro__ if owner.__module__.startswith("ratefield.")]
    for name in dict.fromkeys(name for owner in owners for name in vars(owner) if not name.startswith("_")):
        member = getattr(kind, name)
        if inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, property | cached_property):
            yield name, member


def call(name: str, thing: Any) -> str:
    """The signature without its annotations, since the docstring gives the types in words."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    text = textwrap.fill(f"{name}{inspect.Signature(parameters)}", 100, subsequent_indent="    ")
    return f"```text\n{text}\n```"


def docstring(thing: Any) -> Iterator[str]:
    """A numpydoc docstring as paragraphs of Markdown."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    if summary.strip():
        yield summary.strip()
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in LISTS:
            yield "\n".join(item(lines) for lines in re.split(r"\n+(?=\S)", text.strip()))
        elif title == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        else:
            yield text.strip()


def item(lines: str) -> str:
    """One parameter, attribute, result or error as an item of a list."""
    head, _, description = lines.partition("\n")
    name, _, kind = head.partition(" : ")
    label = f"- `{name}` ({kind})" if kind else f"- `{name}`"
    return f"{label}: {' '.join(description.split())}" if description else label


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
