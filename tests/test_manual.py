"""The manual's examples run, its links lead somewhere, and the public interface stays as released."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

from ratefield.app.cli import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("ratefield.app", "ratefield.data", "ratefield.models", "ratefield.models.evaluation")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert re.search(r"\d", capsys.readouterr().out)


def test_links_lead_to_files():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


def interface():
    """The arguments of every public function, the documented methods, and every command."""
    found = {}
    reference = (ROOT / "docs/reference.md").read_text()
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            own = inspect.isfunction(thing) or name in ("Dashboard", "Events")
            found[path] = list(inspect.signature(thing).parameters) if own else []
            for member in vars(thing) if inspect.isclass(thing) else ():
                if re.search(rf"[`.]{member}[`(]", reference):
                    value = getattr(thing, member)
                    found[f"{path}.{member}"] = list(inspect.signature(value).parameters) if callable(value) else []
    for name, command in typer.main.get_command(cli).commands.items():
        found[f"ratefield {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    return found


def test_nothing_released_has_gone():
    now = interface()
    for name, arguments in json.loads((ROOT / "tests/fixtures/interface.json").read_text()).items():
        assert [argument for argument in now[name] if argument in arguments] == arguments, name
