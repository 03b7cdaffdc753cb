"""`plot`, by itself and in the manual's notebook."""

from pathlib import Path

import holoviews as hv
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from ratefield.app import plot
from ratefield.data import Events, InputError, Window
from ratefield.models import create


@pytest.fixture(scope="module")
def model():
    """The events move from the west to the east halfway through."""
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 2, 800)
    x, y = rng.normal(0, 0.5, (2, 800))
    return create().fit(Events(x + np.where(t < 1, 3, 7), y + 5, t, Window.box(0, 0, 10, 10, start=0, end=2)))


def test_the_slider_moves_the_rate_and_zooming_evaluates_it_again(model):
    shown = plot(model, frame=1.0)

    def middle(image):
        return np.average(image.dimension_values("x"), weights=image.dimension_values("A"))

    assert middle(shown["0"].Rate.I) < 4 < 6 < middle(shown["1"].Rate.I)
    cells = shown["1"].Rate.I.data["A"].shape
    shown.event(x_range=(6.5, 7.5), y_range=(4.75, 5.25))
    closer = shown["1"].Rate.I
    assert closer.data["A"].shape == cells
    assert closer.range("x") == pytest.approx((6.5, 7.5), abs=0.01)


def test_it_composes_and_renders(model):
    figure = hv.render(plot(model) * hv.Points([(3, 5)]))
    assert {"ImageRGBA", "Scatter"} <= {type(renderer.glyph).__name__ for renderer in figure.renderers}
    assert "unit²" in figure.right[0].title


def test_times_alone_give_a_curve_and_bad_input_is_refused(model):
    assert isinstance(plot(create().fit(Events(t=np.arange(30.0), window=Window.period(0, 30)))), hv.Curve)
    for bad, options in ((model, {"palette": "jet"}), (create(), {}), ("rate.model", {})):
        with pytest.raises(InputError):
            plot(bad, **options)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_plots():
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "notebook.ipynb", 4)
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum(out.output_type == "execute_result" and "ImageRGBA" in str(out.data) for out in outputs) >= 2
    assert [out.text for out in outputs if "Traceback" in out.get("text", "") or "WARNING" in out.get("text", "")] == []
