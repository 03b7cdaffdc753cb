"""The paper's forms of SNEPPP."""

import numpy as np
import pytest
import torch
from layouts import WINDOWS, integrate, simulated

from ratefield.data import Events, InputError, Window
from ratefield.data.synthetic.poisson import LETTER_R_WINDOW, letter_r, poisson
from ratefield.models import create, load
from ratefield.models.core.progress import Monitor
from ratefield.models.evaluation import rmse
from ratefield.models.sneppp.convex import fit_readout

SQUARE = Window.box(0, 0, 1, 1)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        *(
            ("globe", {"units": "exp", "form": form})
            for form in ("entrywise", "outer", "additive", "stacked", "separable")
        ),
        ("globe", {"units": "relu", "power": 2, "readout": "low-rank"}),
        ("globe", {"units": "leaky-relu", "form": "additive", "time_units": "cosine"}),
        ("polygon-gaps", {"units": "gaussian", "time_units": "gaussian", "readout": "diagonal"}),
        ("projected", {"units": "relu", "form": "outer", "hidden": "fixed", "optimiser": "convex"}),
        ("box", {"units": "cosine", "alpha": 2.5}),
        ("box", {"units": "cosine", "base": "gaussian-mixture"}),
        ("box", {"units": "erf", "base": "gaussian-mixture-whole-plane"}),
        ("across-180", {"units": "erf"}),
        ("period", {"units": "relu"}),
    ],
)
def test_each_form_learns_and_integrates(layout, options, tmp_path):
    events = simulated(layout)
    create(width=10, steps=60, **options).fit(events).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert model.expected_count() == pytest.approx(len(events))
    assert integrate(model.intensity, WINDOWS[layout]) == pytest.approx(len(events), rel=0.005)
    assert model.score(events).gain > 0.05
    assert model.details["readout"] == options.get("readout", "full")


@pytest.mark.parametrize("prior", [0, 0.5])
@pytest.mark.parametrize("diagonal", [False, True])
def test_the_convex_fit_reaches_one_optimum(prior, diagonal):
    generator = torch.Generator().manual_seed(0)
    points = torch.rand(400, 1, generator=generator, dtype=torch.float64) ** 2
    grid = torch.linspace(0, 1, 2001, dtype=torch.float64)[:, None]
    features, everywhere = (torch.exp(-((p - torch.linspace(0, 1, 6)) ** 2) * 20) for p in (points, grid))
    kernel = everywhere.T @ everywhere / len(grid)
    rates = []
    for _ in range(3):
        start = torch.randn((6,) if diagonal else (6, 6), generator=generator, dtype=torch.float64)
        readout = fit_readout(features, kernel, start, 1e-6, prior, 5000, Monitor())
        rates.append((features @ (torch.diag(readout) if diagonal else readout).T).square().sum(dim=1))
    np.testing.assert_allclose(rates[1], rates[0], rtol=2e-3)
    np.testing.assert_allclose(rates[2], rates[0], rtol=2e-3)
    if not prior:
        # Optimality, checked apart from the solver: K - mean(ψψᵀ / λ) must be PSD.
        slack = kernel - features.T @ (features / rates[0][:, None]) / len(features)
        assert (slack.diagonal() if diagonal else torch.linalg.eigvalsh(slack)).min() > -1e-4


def test_log_linear_recovers_its_slopes():
    model = create("log-linear").fit(poisson(lambda x, y, t: 3000 * np.exp(2 * x - y), SQUARE))
    origin, right, above = np.log(model.intensity([0, 1, 0], [0, 0, 1]))
    assert (right - origin, above - origin) == pytest.approx((2, -1), abs=0.15)


@pytest.mark.parametrize(
    ("name", "options"), [("sneppp", {}), ("kde", {}), ("sneppp", {"units": "gaussian", "width": 20, "steps": 100})]
)
def test_the_letter_r(name, options):
    events = poisson(letter_r, LETTER_R_WINDOW)
    assert rmse(create(name, **options).fit(events), letter_r) < 0.65 * rmse(create("constant").fit(events), letter_r)


def test_realisations_share_one_rate():
    several = [poisson(lambda x, y, t: 200 * x, SQUARE, seed) for seed in range(6)]
    one, all_six = (create().fit(events) for events in (several[0], several))
    assert all_six.expected_count() == pytest.approx(np.mean([len(events) for events in several]))
    assert np.diff(all_six.interval(0.7, 0.5)) < np.diff(one.interval(0.7, 0.5))
    left = several[1].within(Window.box(0, 0, 0.5, 1))
    assert create("log-linear").fit([several[0], left, left]).expected_count() == pytest.approx(100, rel=0.25)
    with pytest.raises(InputError, match="same window"):
        create().fit([several[0], left])


def test_options_that_do_not_fit_together_are_explained():
    with pytest.raises(InputError, match="width applies only when units is"):
        create(width=5)
    with pytest.raises(InputError, match="hidden=fixed"):
        create(units="exp", optimiser="convex").fit(Events([0.5], [0.5], window=SQUARE))
    with pytest.raises(InputError, match="no posterior"):
        create("log-linear", steps=1).fit(simulated("box")).interval(110, 0)


def test_realisations_in_different_periods_share_one_rate():
    early, late = (poisson(lambda x, y, t: 100 * np.exp(t / 20), Window.period(t, t + 10), t) for t in (0, 10))
    t = np.array([1.0, 9, 19])
    np.testing.assert_allclose(create("log-linear").fit([early, late]).intensity(t=t), 100 * np.exp(t / 20), rtol=0.1)


def test_the_limits_on_memory_allow_for_counts():
    counted = Events([0.2, 0.7], [0.2, 0.7], window=SQUARE, count=[500_000, 400_000])
    assert "convex fit holds" in create(units="cosine", width=500, hidden="fixed", optimiser="convex").objection(
        counted
    )
    assert "minibatch" in create(units="cosine", width=500, batch=100_000).objection(counted)
