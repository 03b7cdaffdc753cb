"""The peer for playback: the same fit, painter and grid, shown the usual way in Panel."""

import socket

import holoviews as hv
import numpy as np
import panel as pn

from ratefield.app.session.shared_fits import SHARED_EXAMPLES
from ratefield.models.core.progress import Monitor

hv.extension("bokeh")
scene = SHARED_EXAMPLES["earthquakes"].get(Monitor())[1]


def image(index):
    values = scene.overview[0].canvas.values(scene.frames.span(index))
    return hv.Image(np.log10(values[::-1] + 1e-12), bounds=(-180, -90, 180, 90)).opts(width=950, height=500)


def page():
    player = pn.widgets.Player(start=0, end=len(scene.frames) - 1, loop_policy="loop")
    return pn.Column(hv.DynamicMap(pn.bind(image, player)), player)


with socket.create_server(("127.0.0.1", 0)) as trial:
    port = trial.getsockname()[1]
server = pn.serve(page, address="127.0.0.1", port=port, start=False, show=False, verbose=False)
server.start()
print(f"http://localhost:{port}/", flush=True)
server.io_loop.start()
