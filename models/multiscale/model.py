"""The base measure as a model of its own."""

from dataclasses import dataclass

from ratefield.data.core.event_set import EventSet
from ratefield.models.core.model import Fit, Model
from ratefield.models.core.options import Options, option
from ratefield.models.core.progress import Monitor

from .fit.base_measure import fit_base_measure

DETAIL_HELP = "0 is what held-out events prefer. Lower is smoother, higher is sharper."
BURSTS_HELP = "Kernels that are local in time, such as aftershocks."


@dataclass(frozen=True)
class MultiscaleOptions(Options):
    """The options of `multiscale`.

    Attributes
    ----------
    detail : float
        Each step halves the area of every unit.
    bursts : bool
        Whether units may be local in time.
    """

    detail: float = option(0.0, DETAIL_HELP, bounds=(-4, 4), advanced=False)
    bursts: bool = option(True, BURSTS_HELP)


class Multiscale(Model[MultiscaleOptions]):
    """Gaussian kernels on the events at many widths and durations, weighted by how well they predict held-out events.

    The rate is μ(s, t) = w₀ + Σᵢ Σₖ wₖ(i) N(s; sᵢ, σₖ²) N(t; tᵢ, τₖ²), over events i and scales k. A lasting scale has
    no factor in time. Each event's weights sum to 1, and each kernel is scaled to hold its weight inside the window.
    This is our own method, and the base measure of the default `sneppp`. It assumes that events are independent given
    the rate, and it knows no seasons.

    Examples
    --------
    >>> from ratefield.data import example
    >>> from ratefield.models import create
    >>> create("multiscale").fit(example("landscape")).details["found"]
    'hot spots'
    """

    summary = "Hot spots and bursts at every scale, with no seasons. The default's base."
    option_type = MultiscaleOptions

    @property
    def _fits_archives(self) -> bool:
        return True

    def _fit(self, events: EventSet, monitor: Monitor, previous: Fit | None) -> Fit:
        options = self.options
        return fit_base_measure(
            events, self.seed, monitor, bursts=options.bursts, detail=options.detail, previous=previous
        )
