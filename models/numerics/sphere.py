"""The geometry of one point, for use inside compiled loops.

Arrays of points go through `Surface.embed` and `Surface.axes`.
"""

import math

import numpy as np

from .jit import compiled, inlined

Vector = tuple[float, float, float]
# Taylor coefficients, highest first: enough for double precision on an eighth of a turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
# As for the sine.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@inlined
def _sine_cosine(degrees: float) -> tuple[float, float]:
    """Series for a quarter of the angle, which is then doubled twice: true to 1e-15."""
    quarter = (degrees - 360 * np.rint(degrees / 360)) * (math.pi / 720)
    sine = cosine = 0.0
    for term in _SINE:
        sine = sine * (quarter * quarter) + term
    for term in _COSINE:
        cosine = cosine * (quarter * quarter) + term
    sine *= quarter
    sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    return 2 * sine * cosine, 1 - 2 * sine * sine


@compiled
def placement(spherical: bool, x: float, y: float) -> tuple[Vector, Vector, Vector]:
    """A chart position embedded, and the unit vectors east and north there.

    Parameters
    ----------
    spherical : bool
        Whether the surface is the sphere.
    x, y : float
        The position on the chart.

    Returns
    -------
    position, east, north : tuple of 3 floats
    """
    if not spherical:
        return (x, y, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    sin_x, cos_x = _sine_cosine(x)
    sin_y, cos_y = _sine_cosine(y)
    return (cos_y * cos_x, cos_y * sin_x, sin_y), (-sin_x, cos_x, 0.0), (-sin_y * cos_x, -sin_y * sin_x, cos_y)
