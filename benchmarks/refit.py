"""Cold fits and warm refits of the default, on the bundled earthquakes and on simulated millions."""

import numpy as np

from ratefield.data import Events, Window, example
from ratefield.models import create

from ._measure import row, timed


def main():
    quakes = example()
    simulated = create(detail=-2).fit(example("japan"))
    millions = simulated.simulate(Window.period("2025", "9025"))
    days = np.timedelta64(1, "D")
    squeezed = millions.window.start + (millions.t - millions.window.start) // 1000
    layers = {
        "earthquakes, space only": Events(quakes.x, quakes.y, window=Window.globe()),
        "earthquakes": quakes,
        "simulated": Events(millions.x, millions.y, squeezed, millions.window.during("2025", squeezed.max() + days)),
    }
    row("layer", "events", "cold, s", "warm after a change of detail, s", "cold over warm")
    for name, events in layers.items():
        cold, model = timed(create().fit, events)
        warm, _ = timed(create(detail=-1).fit, events, warm_start=model)
        row(name, f"{len(events):,}", cold, warm, cold / warm)
