import runpy

import numpy as np
import pandas as pd
import pytest

from ratefield.app.state.where import selection_where
from ratefield.data import InputError, read_events
from ratefield.models import load

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "lon": RNG.normal(10, 1, 240),
        "lat": RNG.normal(50, 1, 240),
        "time": pd.date_range("2024-01-01", periods=240, freq="9h"),
        "TYPE": ["Theft of Bicycle", "Mischief  ", "a=b", ""] * 60,
        "size": np.float32([5.9, 6, 6.1] * 80),
        "age>65": [0, 1] * 120,
    }
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    TABLE.to_csv(path := tmp_path_factory.mktemp("where") / "events.csv", index=False)
    return path


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["TYPE=Theft of Bicycle"], 60),
        (["type = mischief", "TYPE=a=b"], 120),
        (["TYPE!=a=b", "TYPE!="], 120),
        (["size>=6"], 160),
        (["size>6.0"], 80),
        (["size<6.1", "size>5.9"], 80),
        (["size=6", "age>65=1"], 40),
        (["age>65>0"], 120),
    ],
)
def test_conditions_keep_what_they_say(conditions, kept):
    events = read_events(TABLE)
    assert len(selection_where(conditions, events).apply(events)) == kept


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ("TYPO=a", "Did you mean 'TYPE'"),
        ("TYPE=bicycle", "Did you mean 'Theft of Bicycle'"),
        ("TYPE>3", "does not hold numbers"),
        ("size>big", "needs a number"),
        ("time>2024", "--start"),
        ("size", "a column, a sign and a value"),
    ],
)
def test_a_slip_is_named_with_its_remedy(condition, said):
    with pytest.raises(InputError, match=said):
        selection_where([condition], read_events(TABLE))


def test_commands_filter_and_a_model_remembers(run, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    where = ("--where", "TYPE!=Mischief", "--where", "size>=6")
    assert run("inspect", file, *where, "--json")["kept"] == 120
    assert "stay on disk" in run("fit", file, *where, "--hold", "disk", "-o", "m.model", code=2)
    assert run("fit", file, *where, "--model", "constant", "-o", "m.model", "--json")["events"] == 120
    # A kind that the fit never saw is still not Mischief.
    TABLE.replace({"TYPE": {"a=b": "new"}}).to_csv("later.csv", index=False)
    recent = run("forecast", "m.model", "--horizon", "9d", "--backtest", "later.csv", "--size", 2, "--json")["recent"]
    assert recent[-2]["observed"] == 12

    run("fit", file, *where, "--model", "constant", "--thin", 50, "-o", "m.model")
    run("export", "m.model", "--events", file, "-o", "script.py")
    again = runpy.run_path("script.py")["model"]
    assert again.details["events"] == load("m.model").details["events"] < 80
    assert again.expected_count() == pytest.approx(120)


def test_serve_opens_with_the_conditions_as_its_filters(run, file, monkeypatch):
    opened = []
    for name in ("prepare_process", "listen", "run"):
        monkeypatch.setattr(f"ratefield.app.server.{name}", lambda *_: None)
    monkeypatch.setattr("ratefield.app.session.shared_fits.SharedFit.fitting", opened.append)
    run("serve", file, "--where", "TYPE=theft of bicycle")
    assert (len(opened[0].events), opened[0].selection.categories) == (240, {"TYPE": ("Theft of Bicycle",)})
