"""The public interface stays as released. `fixtures/interface.json` may only grow."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer
from layouts import simulated

from ratefield.app.cli import cli
from ratefield.data.io.report import Report
from ratefield.models import create
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.core.queries.scores import Score
from ratefield.models.registry import MODELS

PACKAGES = ("ratefield.app", "ratefield.data", "ratefield.models", "ratefield.models.evaluation")
RELEASED = Path(__file__).with_name("fixtures") / "interface.json"


def arguments(function):
    """As they are written, less their types. Keyword-only ones are starred, since their order means nothing."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(function).parameters.values()
    ]


def members(path, kind, instance=None):
    names = {*vars(kind), *(f.name for f in dataclasses.fields(kind))} if dataclasses.is_dataclass(kind) else vars(kind)
    names = {*names, *(dir(kind) if instance is not None else ())}
    for name in {*names, *vars(instance or kind)}:
        if not name.startswith("_"):
            value = getattr(kind, name, None)
            yield f"{path}.{name}", arguments(value) if inspect.isroutine(value) and callable(value) else []


def interface():
    found, instances = {}, {"Events": simulated("box"), "Model": create()}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = arguments(thing) if inspect.isfunction(thing) or name in ("Dashboard", "Events") else []
            if inspect.isclass(thing) and name != "Dashboard":
                found.update(members(path, thing, instances.get(name)))
    for result in (Score, Forecast, Report):
        found.update(members(result.__name__, result))
    # Exported scripts call this.
    found["ratefield.data.landscape.landscape"] = arguments(
        importlib.import_module("ratefield.data.landscape").landscape
    )
    for name, kind in MODELS.items():
        found[f"model {name}"] = [f"*{option.name}" for option in kind.option_type.declared()]
    for name, command in typer.main.get_command(cli).commands.items():
        found[f"ratefield {name}"] = ["*" * flag.startswith("-") + flag for p in command.params for flag in p.opts]
    return found


def test_nothing_released_has_changed():
    now = interface()
    for name, released in json.loads(RELEASED.read_text()).items():
        in_order = [argument for argument in released if not argument.startswith("*")]
        assert set(released) <= set(now[name]), name
        assert now[name][: len(in_order)] == in_order, name


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("ratefield.data.landscape", "landscape"),
        ("ratefield.data.reading.report", "Report"),
        ("ratefield.data.reading.reader", "read_events"),
        ("ratefield.data.events", "Events"),
        ("ratefield.models.contract", "Model"),
        ("ratefield.models.forecasts", "Forecast"),
        ("ratefield.models.scores", "Score"),
        ("ratefield.models.core.forecasts", "Forecast"),
        ("ratefield.models.core.scores", "Score"),
    ],
)
def test_released_names_import_from_where_they_were_defined(module, name):
    thing = getattr(importlib.import_module(module), name)
    assert thing is getattr(importlib.import_module(thing.__module__), name)


def test_nothing_becomes_public_unawares():
    released = json.loads(RELEASED.read_text())
    assert {name: now for name, now in interface().items() if name not in released or {*now} - {*released[name]}} == {}
