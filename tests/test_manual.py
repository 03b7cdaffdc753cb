"""The manual's examples run, its links lead somewhere, and its references agree with the code."""

import re
import runpy
from pathlib import Path

import pytest
import typer

from ratefield.app.cli import cli

ROOT = Path(__file__).parent.parent
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in PAGES[page]], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL)), {})
    assert re.search(r"\d", capsys.readouterr().out)


def anchors(page):
    """The headings of a page, as GitHub names them in links."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    links = [
        (page.parent / file if file else page, anchor)
        for page, text in PAGES.items()
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)
    ]
    assert links
    assert [file for file, _ in links if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links if anchor and anchor not in anchors(file)] == []


def test_the_python_reference_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts" / "make_reference.py"))
    assert PAGES[ROOT / "docs" / "python.md"] == script["reference"](), "Run python scripts/make_reference.py"


def test_the_table_of_commands_names_real_options():
    commands = typer.main.get_command(cli).commands
    rows = dict(re.findall(r"^\| `ratefield (\w+)(.*)", PAGES[ROOT / "docs" / "reference.md"], re.MULTILINE))
    assert set(rows) == set(commands)
    for name, text in rows.items():
        real = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"`(--?[a-z][a-z-]*)", text)) <= real, name
