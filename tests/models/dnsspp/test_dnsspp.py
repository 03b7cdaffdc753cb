import numpy as np
import pytest
import torch
from layouts import simulated
from scipy import optimize, stats

from ratefield.data import Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create, load
from ratefield.models.core.distributions import SquaredNormal
from ratefield.models.dnsspp.features import Spectrum
from ratefield.models.dnsspp.laplace import find_mode, log_evidence


def spectrum(inputs, width, stationary=False):
    return Spectrum.start(inputs, (width,), stationary, torch.Generator().manual_seed(0))


@pytest.mark.parametrize("stationary", [False, True])
def test_the_box_integral_matches_quadrature_even_at_zero_frequency(stationary):
    features = spectrum(2, 6, stationary)
    box = np.array([[-1.0, 0.2], [0.5, 1.0]])
    features.weights[0][0, 0] = 0
    features.weights[0][-1, 1, 0] = 0
    nodes, weights = np.polynomial.legendre.leggauss(30)
    points = box[0] + (np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) + 1) / 2 * (box[1] - box[0])
    values = features.features(torch.from_numpy(points)).numpy()
    expected = values.T @ (values * np.outer(weights, weights).reshape(-1, 1)) / 4
    np.testing.assert_allclose(features.mean_products(torch.from_numpy(box)), expected, atol=1e-12)


def test_the_mode_and_the_evidence_match_direct_computation():
    network = spectrum(1, 2)
    features = network.features(torch.linspace(-1, 1, 60, dtype=torch.float64)[:, None].exp() - 1.8)
    exposure = 60 * network.mean_products(torch.tensor([[-1.5], [1.0]], dtype=torch.float64))

    def log_joint(beta):
        weights = np.concatenate([beta, np.ones((*beta.shape[:-1], 1))], axis=-1)
        events = np.log((weights @ features.numpy().T) ** 2).sum(axis=-1)
        return events - ((weights @ exposure.numpy()) * weights).sum(axis=-1) + stats.norm.logpdf(beta).sum(axis=-1)

    beta, _ = find_mode(lambda: features.split(25), exposure, torch.tensor([-50.0, 50.0], dtype=torch.float64))
    np.testing.assert_allclose(beta, optimize.minimize(lambda b: -log_joint(b), np.zeros(2)).x, atol=1e-4)
    grid = beta.numpy() + np.stack(np.meshgrid(*[np.linspace(-3, 3, 301)] * 2), axis=-1)
    assert float(log_evidence(features, exposure, beta)) == pytest.approx(
        np.log(np.exp(log_joint(grid)).sum() * 0.02**2), abs=0.03
    )


@pytest.mark.parametrize("mean", [0, 0.4, -2, 7, 9, 40])
def test_the_squared_normal_law_matches_monte_carlo_and_scipy(mean):
    centre = np.array([float(mean)])
    variance = np.array([0.5])
    draws = np.random.default_rng(0).normal(mean, 0.5**0.5, 2_000_000) ** 2
    assert SquaredNormal(centre, variance).mean_log()[0] == pytest.approx(np.log(draws).mean(), abs=0.006)
    posterior = SquaredNormal(centre, variance)
    law = stats.ncx2(1, mean**2 / 0.5, scale=0.5)
    np.testing.assert_allclose(np.ravel(posterior.interval(0.9)), law.interval(0.9), rtol=1e-3)
    assert posterior.above(law.median())[0] == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["nsspp", "dnsspp", "sneppp"])
def test_intervals_cover_a_smooth_truth_and_narrow_with_more_events(name):
    t = np.linspace(0, 10, 101)
    widths = []
    covered = []
    for size, seed in ((10, 0), (10, 1), (10, 2), (100, 3)):
        options = {} if name == "sneppp" else {"steps": 40, "base": "none"}
        model = create(name, **options).fit(
            poisson(lambda x, y, t, k=size: k * (2 + np.sin(t)) ** 2, Window.period(0, 10), seed)
        )
        low, high = np.array(model.interval(t=t)) / size
        widths.append((high - low).mean())
        covered.append(((low < (2 + np.sin(t)) ** 2) & ((2 + np.sin(t)) ** 2 < high)).mean())
    assert np.mean(covered) > 0.75
    assert widths[3] < 0.6 * widths[0]


def test_more_waves_in_space_and_time_give_intervals_that_cover_more(monkeypatch):
    window = Window.box(0, 0, 3, 3, start=0, end=3)

    def covered(seed):
        rng = np.random.default_rng(seed)
        frequencies, phases = rng.standard_normal((200, 3)), rng.uniform(0, 2 * np.pi, 200)

        def truth(x, y, t):
            return 10 * (2 + np.cos(np.column_stack([x, y, t]) @ frequencies.T + phases).sum(axis=1) / 10) ** 2

        model = create("nsspp", width=30, steps=20, base="none").fit(poisson(truth, window, seed))
        points = window.scatter(400, rng)
        low, high = model.interval(*points)
        return np.mean((low < truth(*points)) & (truth(*points) < high))

    widened = np.mean([covered(seed) for seed in range(3)])
    monkeypatch.setattr("ratefield.models.dnsspp.plain._WIDER_IN_BOTH", 1)
    assert widened > np.mean([covered(seed) for seed in range(3)]) + 0.05


def test_refits_do_not_roughen_the_kernel_again(tmp_path):
    events = simulated("box")
    model = first = create("nsspp", width=20, steps=20, base="none").fit(events)
    for _ in range(3):
        model.save(tmp_path / "saved")
        # A step this small leaves the tuning as it is.
        model = create("nsspp", width=20, steps=1, learning_rate=1e-6, base="none")
        model.fit(events, warm_start=load(tmp_path / "saved"))
    places = events.x, events.y, events.t
    np.testing.assert_allclose(model.intensity(*places), first.intensity(*places), rtol=0.01)


def test_a_counts_interval_has_both_kinds_of_noise():
    model = create("nsspp", steps=10, base="none").fit(simulated("box"))
    low, high = model.count_interval()
    # The total is known to about its own root, so the two noises are about equal.
    assert high - low == pytest.approx(3.29 * np.sqrt(2 * model.expected_count()), rel=0.12)
    assert model.details["integral"] == "closed form"
