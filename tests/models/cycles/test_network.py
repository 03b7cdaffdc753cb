"""The default's squared network."""

import numpy as np
import pytest
import torch
from scipy import stats

from ratefield.models.core.progress import Monitor
from ratefield.models.cycles import training
from ratefield.models.cycles.network import SquaredNetwork
from ratefield.models.multiscale.network_prior import harmonics


@pytest.mark.parametrize(("knots", "cyclic"), [(24, True), (73, True), (48, False)])
def test_harmonics_are_orthonormal(knots, cyclic):
    waves, _ = harmonics(knots, cyclic)
    np.testing.assert_allclose(waves.T @ waves / knots, np.eye(knots), atol=1e-12)


def test_the_loss_is_the_poisson_likelihood_and_the_prior():
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(3, 2)), harmonics(8, True)[0], np.full((2, 8), 0.5)
    counts = rng.poisson(4, (1, 3, 8))
    losses = []
    for readout in rng.normal(0, 0.1, (2, 1, 2, 8)):
        network = SquaredNetwork(*map(torch.as_tensor, (*parts, readout)))
        exact = (
            stats.poisson.logpmf(counts, 4 * network().detach()).sum() + stats.norm.logpdf(readout, 0, 0.5**0.5).sum()
        )
        losses.append(network.loss(torch.as_tensor(counts), torch.full((1, 3, 8), 4.0)).item() + exact)
    assert losses[0] == pytest.approx(losses[1])


def test_training_beats_its_start_on_a_sharp_timetable(monkeypatch):
    truth = 24 * stats.norm.pdf(np.arange(24), 9, 1.2)
    counts = np.random.default_rng(0).poisson(20 * truth, (4, 1, 24)).astype(float)
    sizes = np.array([counts.sum()])
    waves, turns = harmonics(24, True)
    problem = counts, np.full(counts.shape, 20.0), sizes[None] ** -0.5, waves, sizes[:, None] / (1 + turns**2), sizes
    trained = training._train(*problem, Monitor())[-1, 0]
    monkeypatch.setattr(training, "_STEPS", 0)
    start = training._train(*problem, Monitor())[-1, 0]
    assert trained[16:].max() < 0.01 < start[16:].min()
    assert np.abs(trained - truth).max() < 0.1 * truth.max()
