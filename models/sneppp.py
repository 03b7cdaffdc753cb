"""SNEPPP (Tsuchida, Ong and Sejdinovic, 2024): the rate is α‖Vψ(x)‖², so its integral has a closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratefield.data import Events

from .contract import Fit, Model
from .local.assembly import assemble
from .local.forest import Features, Forest
from .local.recipe import Recipe, choose_recipe, tree_counts
from .local.training import Training
from .monitor import Monitor
from .options import Options, option


@dataclass(frozen=True)
class SnepppOptions(Options):
    detail: float = option(
        0.0, "0 is what held-out events prefer. Lower is smoother, higher is sharper.", bounds=(-4, 4), advanced=False
    )
    bursts: bool = option(True, "Allow units that are local in time, such as aftershock sequences.")
    cycles: bool = option(True, "Look for daily, weekly and yearly cycles.")
    trend: bool = option(True, "Look for slow change, region by region.")


class Sneppp(Model[SnepppOptions]):
    """Many local units at several scales, placed on the events and weighed on held-out ones.

    It assumes that events are independent given the rate. Where one event triggers others, it describes the bursts
    well but cannot foresee them.
    """

    summary = "Sharp, fast and automatic. The default."
    option_type = SnepppOptions

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        options = self.options
        features = Features(options.bursts, options.cycles, options.trend)
        tuning_rng, rng = np.random.default_rng(self.seed).spawn(2)
        training = Training.of(events, rng)
        recipe = previous.reusable if previous is not None else None
        if not (isinstance(recipe, Recipe) and recipe.features == features):
            recipe, previous = choose_recipe(training, features, tuning_rng, monitor.part(0, 0.6)), None
        forest = previous.scratch.get(self._key(events)) if previous is not None else None
        if forest is None:
            sizes = tree_counts(training, recipe.stretches(), effort=1500)
            forest = Forest.grow(training, features, sizes, rng, monitor.part(0.6, 0.9))
        monitor.report(0.9, "Weighing units")
        rate = assemble(forest, recipe, options.detail)
        bursts = sum(
            share
            for layer, share in zip(recipe.layers, recipe.watched[1:] @ forest.totals.sum(axis=1), strict=True)
            if layer.stretch
        )
        details: dict[str, Any] = {"units": rate.size, "readout": "diagonal"}
        if events.window.has_time:
            details["time features"] = ", ".join(f.name for f in forest.cycles + forest.trend) or "none"
            details["share in bursts"] = round(float(bursts) / len(events), 3)
        return Fit(rate, details, recipe, {self._key(events): forest})

    def _key(self, events: Events) -> tuple[Events, int]:
        return events, self.seed
