"""The page's words: controls for flags, labels for models, and sizes for coordinates."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

from ratefield.app.exports.request import file_name
from ratefield.app.formatting.forecasts import describe_backtest
from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.models import MODEL_LABELS, label_model
from ratefield.app.formatting.windows import describe_window
from ratefield.app.views.components.text import Note
from ratefield.data import Window
from ratefield.models.registry import MODELS

ROOT = Path(__file__).parents[3]
# These speak only to the terminal, or write code.
NOT_FOR_THE_PAGE = ("app/commands/", "app/cli.py", "app/server.py", "app/starting/listener.py", "app/exports/script.py")
FLAG = re.compile(r"(?<![^\s(])--[a-z]")
KEYWORD = re.compile(r"(?<![^\s(])[a-z_]+=|\.thinned\(")


def texts(node):
    """Every string but the docstrings, with a word in place of each field of an f-string."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "x" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_every_flag_and_keyword_in_a_message_has_page_wording():
    messages = [
        text
        for folder in ("data", "models", "app")
        for path in (ROOT / folder).rglob("*.py")
        if not path.relative_to(ROOT).as_posix().startswith((*NOT_FOR_THE_PAGE, "app/formatting/messages.py"))
        for text in texts(ast.parse(path.read_text(encoding="utf-8")))
        if "{" not in text and (FLAG.search(text) or (KEYWORD.search(text) and text.endswith(".")))
    ]
    assert len(messages) > 50
    assert [said for said in map(for_page, messages) if FLAG.search(said) or KEYWORD.search(said)] == []


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ("To keep it, give --start and --end, or --window all.", "To keep it, tick “Keep far outliers”."),
        ("If that is wrong, give --time-unit.", "If that is wrong, set “Time unit”."),
        ("Choose with --count, or give --count none.", "Choose with “Count column”, or set “Count column” to “none”."),
        ("Use base=none, or use dkmpp.", "Use “Base” set to none, or use “From covariates (DKMPP)”."),
        (
            "The file's 'give --x' isn't \"it's --y\": --x.",
            "The file's 'give --x' isn't \"it's --y\": “Longitude or x”.",
        ),
        ("a--x.csv and --x.csv are empty.", "a--x.csv and --x.csv are empty."),
    ],
)
def test_remedies_become_controls_and_quotations_stay(message, said):
    assert for_page(message) == said


def test_every_model_has_a_label_of_its_own():
    assert set(MODEL_LABELS) == set(MODELS)
    assert len(set(MODEL_LABELS.values())) == len(MODELS)
    assert label_model("kde; kde: 1") == "Plain heat map (KDE); kde: 1"


def test_a_window_is_told_by_its_size():
    # A degree is 111.195 km, so this box on the equator holds 123.6 km².
    window = Window.box(0, 0, 0.1, 0.1, crs="EPSG:4326").during("2022-01-01", "2024-01-01")
    assert describe_window(window) == "over 124 km², 2022 – 2023"
    assert describe_window(Window.box(0, 0, 4, 5)) == "over 20 square units"
    assert describe_window(Window.period("2022-01-01", "2022-02-01")) == "in Jan 2022"


def test_a_back_test_gives_the_time_of_a_start_that_is_not_at_midnight():
    numbers = dict.fromkeys(("expected", "low", "high", "observed", "score", "peer_low", "peer_high", "peer_score"), 1)
    starts = pd.to_datetime(["2013-01-20 15:12:30", "2013-01-22 00:00:00"])
    table = pd.DataFrame({"start": starts, "held": True, "peer_held": True} | numbers)
    assert [row[0] for row in describe_backtest(table, 0.9, brief=True)[2]] == ["2013-01-20 15:12", "2013-01-22"]


def test_a_date_is_kept_on_one_line():
    assert '&lt;b&gt; to <span class="unbroken">2013-01-31</span>' in Note("<b> to 2013-01-31").object


def test_a_download_is_named_without_the_endings_of_the_file():
    names = ["nyc_collisions.csv.gz", "a.CSV (2)", "crimes.2019.csv", "Above M4.5", ".csv"]
    assert [file_name(name, "", "gif")[:-4] for name in names] == [
        "nyc_collisions",
        "a-2",
        "crimes-2019",
        "Above-M4-5",
        "rate",
    ]
    assert file_name("crimes.csv", "regions", "csv") == "crimes-regions.csv"
