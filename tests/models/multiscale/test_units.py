"""The closed forms and the sparse shortcuts of local units, against dense computation and quadrature."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from layouts import RADIUS_KM
from scipy import integrate, stats

from ratefield.data import Window
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface
from ratefield.models.multiscale.mixture.gaussians import Gaussians
from ratefield.models.multiscale.mixture.polygon_mass import mass_in
from ratefield.models.multiscale.mixture.splat import Pyramid
from ratefield.models.multiscale.mixture.step_profiles import Profiles, Steps
from ratefield.models.multiscale.mixture.time_profiles import Pulses
from ratefield.models.multiscale.mixture.units import Units
from ratefield.models.numerics.neighbours import Sites


def bump(surface, x, y, major, minor, angle=0.6):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    covariance = turn @ np.diag([major**2, minor**2]) @ turn.T
    return Gaussians(surface, np.array([float(x)]), np.array([float(y)]), covariance.ravel()[None, [0, 1, 3]])


def density(bumps, x, y):
    return (
        Units.constant(bumps)
        .sum_at(Sites(x.ravel(), y.ravel(), x.ravel()), np.ones((len(bumps), 1)))[:, 0]
        .reshape(x.shape)
    )


def gauss_box(bumps, west, south, east, north, nodes=300):
    z, w = np.polynomial.legendre.leggauss(nodes)
    x, y = np.meshgrid(west + (z + 1) * (east - west) / 2, south + (z + 1) * (north - south) / 2)
    scale = (RADIUS_KM * np.pi / 180) ** 2 * np.cos(np.radians(y)) if bumps.surface is Surface.SPHERE else 1
    return w @ (density(bumps, x, y) * scale) @ w * (east - west) * (north - south) / 4


def test_sparse_sum_equals_the_dense_one():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(300, 2, 2)) * rng.lognormal(-3, 1, (300, 1, 1))
    covariances = roots @ roots.transpose(0, 2, 1) + 1e-6 * np.eye(2)
    centres = rng.random((300, 3))
    points = rng.random((3000, 3))
    weights = rng.random(300)
    widths = rng.lognormal(-2, 1, 300)
    space = Gaussians(Surface.PLANE, centres[:, 0], centres[:, 1], covariances.reshape(-1, 4)[:, [0, 1, 3]])
    dense = sum(
        weight
        * stats.multivariate_normal(centre[:2], covariance).pdf(points[:, :2])
        * stats.norm(centre[2], width).pdf(points[:, 2])
        for weight, centre, covariance, width in zip(weights, centres, covariances, widths, strict=True)
    )
    sparse = Units(space, Pulses(centres[:, 2], widths)).sum_at(Sites(*points.T), weights[:, None])[:, 0]
    np.testing.assert_allclose(sparse, dense, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("size", [1, 16, 17, 21_000])
def test_sums_on_the_sphere_with_cycles_equal_the_dense_ones(size):
    rng = np.random.default_rng(size)
    (lon, lat), (x, y) = (rng.uniform((-180, -90), (180, 90), (n, 2)).T for n in (60, size))
    widths = rng.uniform(0.03, 0.15, 60)
    weights = rng.random((60, 2))
    t = rng.uniform(-9, 9, size)
    cycle = Steps("weekly", 0.0, 1.0, rng.random((3, 7)), cyclic=True)
    group = rng.integers(3, size=60)
    laws = map(stats.vonmises_fisher, Surface.SPHERE.embed(lon, lat), widths**-2)
    dense = np.array([np.atleast_1d(law.pdf(Surface.SPHERE.embed(x, y))) for law in laws])
    dense *= cycle.values[group][:, np.floor(t).astype(int) % 7]
    units = Units(Gaussians(Surface.SPHERE, lon, lat, np.outer(widths**2, [1, 0, 1])), Profiles(group, (cycle,)))
    # Units end at six standard deviations, where they are 1.5e-8 of a peak of at most 180.
    np.testing.assert_allclose(units.sum_at(Sites(x, y, t), weights) * RADIUS_KM**2, dense.T @ weights, 1e-8, 3e-6)


def test_a_round_unit_on_the_sphere_is_von_mises_fisher():
    lon = np.array([10.0, 25.0, -5.0])
    lat = np.array([80.0, 70.0, 89.0])
    centre = Surface.SPHERE.embed(np.array(20.0), np.array(75.0))
    expected = stats.vonmises_fisher(centre, 1 / 0.1**2).pdf(Surface.SPHERE.embed(lon, lat)) / RADIUS_KM**2
    np.testing.assert_allclose(density(bump(Surface.SPHERE, 20, 75, 0.1, 0.1), lon, lat), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("unit", "box"),
    [
        (bump(Surface.PLANE, 0.2, 0.9, 0.3, 0.05), (0, 0, 1, 1)),
        (bump(Surface.PLANE, 0, 0, 0.3, 0.1), (0, 0, 1, 1)),
        (bump(Surface.PLANE, 0.5, 0, 0.1, 0.1), (0, 0, 1, 1)),
        (bump(Surface.PLANE, 0.5, 0.5, 10, 10), (0.4999, 0.4999, 0.5001, 0.5001)),
        (bump(Surface.PLANE, 1.5, 0.5, 0.3, 0.2), (0, 0, 1, 1)),
        (bump(Surface.SPHERE, -178, -31, 0.05, 0.01), (170, -50, 184, -30)),
        (bump(Surface.SPHERE, 40, 88, 0.1, 0.03), (-180, 80, 180, 90)),
        (bump(Surface.SPHERE, 180, 0, 0.02, 0.02), (-180, -20, 180, 20)),
        (bump(Surface.SPHERE, 10, 20, 0.3, 0.1), (-170.5, -60, 15, 60)),
        (bump(Surface.SPHERE, 0, 60, 0.3, 0.05), (-180, -90, 180, 89.999)),
    ],
)
def test_mass_in_a_box_matches_quadrature(unit, box):
    window = Window.box(*box, crs="EPSG:4326" if unit.surface is Surface.SPHERE else None)
    # On the sphere, straight pieces stand for curved edges.
    tolerance = 1e-4 if unit.surface is Surface.SPHERE else 1e-7
    assert mass_in(unit, window)[0] == pytest.approx(gauss_box(unit, *box, nodes=700), abs=tolerance)


@given(st.integers(-2, 12), st.integers(-2, 12), st.floats(0.05, 5), st.floats(0, 3))
def test_masses_add_up_even_with_the_centre_on_an_edge(x, y, width, angle):
    unit = bump(Surface.PLANE, x, y, width, width / 3, angle)
    whole = shapely.box(0, 0, 10, 10)
    inner = shapely.Point(5, 5).buffer(3, quad_segs=64)
    parts = sum(mass_in(unit, Window.polygon(part))[0] for part in (inner, whole - inner))
    assert parts == pytest.approx(mass_in(unit, Window.polygon(whole))[0], abs=1e-6)


def test_time_integrals_match_quadrature():
    rng = np.random.default_rng(0)
    factors = (
        Steps("daily", 0.0, 1 / 8, rng.random((2, 8)), cyclic=True),
        Steps("weekly", 0.0, 1.0, rng.random((2, 7)), cyclic=True),
        Steps("trend", 100.0, 2.3, rng.random((2, 5)), cyclic=False),
    )
    profiles = Profiles(np.arange(2), factors)
    spans = np.array([[95.3, 103.1], [107.77, 120.2]])
    t = np.linspace(spans[:, 0], spans[:, 1], 400_001).T
    expected = [np.trapezoid(Units(None, profiles).sum_at(Sites(0 * at, 0 * at, at), np.eye(2)).T, at) for at in t]
    np.testing.assert_allclose(profiles.integrals(spans).T, expected, rtol=1e-4)
    pulses = Pulses(np.array([96.0, 105, 130]), np.array([0.1, 4, 9]))
    weights = np.array([1.0, 2, 3])
    expected = [
        integrate.quad(lambda t: weights @ stats.norm(pulses.centre, pulses.width).pdf(t), *span, points=[96])[0]
        for span in spans
    ]
    np.testing.assert_allclose(pulses.weighted_integrals(weights, spans), expected, rtol=1e-6)


@pytest.mark.parametrize("width", [0.02, 0.3, 1, 3, 12])
@pytest.mark.parametrize(
    ("surface", "x", "y"), [(Surface.PLANE, 30.02, 9.99), (Surface.SPHERE, 179.99, 41.0), (Surface.SPHERE, 3, 88.6)]
)
def test_cells_hold_the_mean_of_a_unit_of_any_width(surface, x, y, width):
    """Widths are in cells. The narrowest unit lies on a corner between cell centres."""
    spherical = surface is Surface.SPHERE
    unit = bump(surface, x, y, *np.array([width, width / 2]) * (np.pi / 180 if spherical else 1))
    grid = Grid(surface, -180, -90, 180, 90, 360, 180)
    pyramid = Pyramid(grid)
    pyramid.add(cells := pyramid.blank(), unit, np.arange(1), np.ones(1))
    held = pyramid.collapse(cells) * grid.cell_area
    assert held.sum() == pytest.approx(1, abs=0.02 if y > 80 else 0.004)
    row, column = np.unravel_index(held.argmax(), held.shape)
    exact = gauss_box(unit, column - 180, row - 90, column - 179, row - 89)
    assert held[row, column] == pytest.approx(exact, rel=0.08)
