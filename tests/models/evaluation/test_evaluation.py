import numpy as np
import pytest
from layouts import simulated
from scipy import stats

from ratefield.data import InputError, Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create, evaluation
from ratefield.models.evaluation import compare, rescale_times, residuals, split
from ratefield.models.numerics.neighbours import Sites

CUBE = Window.box(0, 0, 1, 1, start=0, end=1)


def sloped(seed):
    return poisson(lambda x, y, t: 300 * np.exp(2 * x + 2 * t), CUBE, seed)


@pytest.mark.parametrize("by", ["thinning", "time", "block"])
def test_every_split_predicts_the_held_out_count_of_a_constant_rate(by):
    events = poisson(lambda x, y, t: np.full(len(x), 20_000.0), CUBE)
    parts = split(events, by)
    assert len(parts.train) + len(parts.test) == len(events)
    score = create("constant").fit(parts.train).score(parts.test, scale=parts.scale)
    assert abs(score.count_error) < 0.06
    assert score.gain == pytest.approx(0, abs=1e-9)
    rate = score.expected / parts.test.window.volume
    assert score.log_likelihood == pytest.approx(score.observed * np.log(rate) - score.expected)


def test_the_gains_standard_error_is_its_spread_over_repeats():
    model = create("log-linear").fit(sloped(0))
    scores = [model.score(sloped(seed)) for seed in range(1, 41)]
    assert np.mean([s.gain_error for s in scores]) == pytest.approx(np.std([s.gain for s in scores]), rel=0.3)


def test_checks_pass_the_right_model_and_fail_a_wrong_one():
    right, wrong = (create(name).fit(sloped(0)) for name in ("log-linear", "constant"))
    fresh = sloped(1)
    assert rescale_times(right, fresh).p_value > 0.01 > 1e-4 > rescale_times(wrong, fresh).p_value
    good, bad = (residuals(model, fresh, size=12) for model in (right, wrong))
    assert stats.kstest(good.residual.to_numpy().ravel(), "norm").pvalue > 0.01
    assert float(good.observed.sum()) == len(fresh)
    assert bad.residual.sel(x=0.95, method="nearest").mean() > 2


def test_the_leaderboard_ranks_and_pairs():
    table = compare(simulated("box", 1500), ["constant", "kde", "sneppp"])
    assert table.model.iloc[-1] == "constant"
    np.testing.assert_allclose(table.behind, table.gain[0] - table.gain, atol=1e-9)
    assert table.behind_error[1] < table.gain_error[1] / 2


def test_the_constant_rates_intervals_are_the_textbook_ones():
    events = simulated("box")
    model = create("constant").fit(events)
    count = len(events)
    expected = stats.gamma(count + 0.5, scale=1 / events.window.area).interval(0.9)
    np.testing.assert_allclose(model.interval(110, 0), expected, rtol=1e-4)
    assert model.count_interval() == stats.nbinom(count, 0.5).interval(0.9)


def test_the_closed_form_variance_is_that_of_a_bootstrap():
    events = simulated("box", 600)
    rng = np.random.default_rng(0)
    model = create("kde", neighbours=40).fit(events)
    part = model._rate.parts[1]
    x, y = np.array([[135.0, 140, 145], [4, 6, 8]])
    redrawn = part.units.sum_at(Sites(x, y, x), part.weight[:, None] * rng.poisson(1, (len(events), 2000)))
    np.testing.assert_allclose(model._rate.posterior_at(x, y, x * 0).variance ** 0.5, redrawn.std(axis=1), rtol=0.15)


def test_a_table_in_place_of_events_is_explained():
    model = create("constant").fit(sloped(0))
    for takes_events in (
        model.fit,
        model.score,
        split,
        compare,
        evaluation.clusters,
        evaluation.recording_changes,
        lambda table: evaluation.backtest(model, table, 0.1),
        lambda table: residuals(model, table),
        lambda table: rescale_times(model, table),
    ):
        with pytest.raises(InputError, match=r"got dict\. Pass a table to read_events"):
            takes_events({"t": [1, 2]})


def test_a_numpy_number_will_do_as_a_frame():
    model = create("constant").fit(simulated("polygon-gaps"))
    assert model.to_xarray(size=4, frame=np.int64(10)).equals(model.to_xarray(size=4, frame=10))
