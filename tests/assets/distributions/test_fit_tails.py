import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from assets.base.errors import KnockonError
from assets.distributions.tails import empirical_quantiles

EVEN_LEVELS = (np.arange(20_000) + 0.5) / 20_000


def test_the_body_is_the_sample():
    values = np.random.default_rng(0).normal(-20, 50, 2000).round()
    levels = np.linspace(0, 0.97, 98)
    assert empirical_quantiles(values, levels) == pytest.approx(np.quantile(values, levels, method="hazen"))


def test_weights_act_like_repeats():
    random = np.random.default_rng(1)
    values, repeats = random.exponential(60, 3000), random.integers(0, 4, 3000)
    levels = np.linspace(0.05, 0.95, 19)
    expected = np.quantile(np.repeat(values, repeats), levels)
    assert empirical_quantiles(values, levels, repeats * 1e-6) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("truth", [stats.expon(scale=60), stats.genpareto(0.25, scale=60), stats.norm(0, 60)])
def test_the_tail_follows_the_true_one_beyond_the_sample(truth):
    levels = [0.99, 0.999, 0.9999]
    samples = truth.rvs((100, 2000), random_state=np.random.default_rng(2))
    typical = np.median([empirical_quantiles(values, levels) for values in samples], axis=0)
    assert typical == pytest.approx(truth.ppf(levels), rel=0.18)


@pytest.mark.parametrize("n", [12, 100, 5000])
@pytest.mark.parametrize("step_s", [1, 60])
def test_the_mean_is_kept(n, step_s):
    values = step_s * np.round(np.random.default_rng(3).exponential(60, n) / step_s)
    assert empirical_quantiles(values, EVEN_LEVELS).mean() == pytest.approx(values.mean(), rel=0.03)


def test_rare_delays_stay_rare():
    quantiles = empirical_quantiles(np.append(np.zeros(995), [60, 60, 60, 120, 300]), EVEN_LEVELS)
    assert (quantiles > 0).mean() == pytest.approx(0.005)


def test_one_wrong_timestamp_does_not_take_over_the_tail():
    values = np.random.default_rng(4).exponential(60, 2000)
    clean, spoilt = (empirical_quantiles(np.append(values, last), 0.99) for last in (0, 86_400))
    assert spoilt == pytest.approx(clean, rel=0.15)


def test_the_smallest_samples():
    assert empirical_quantiles([-7], [0, 0.5, 1]).tolist() == [-7, -7, -7]
    assert empirical_quantiles([100, 0], [0, 0.5, 1]).tolist() == [0, 50, 100]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.integers(-600, 5000), st.floats(1e-9, 10)), min_size=1, max_size=80))
def test_quantiles_rise_within_bounds_in_any_order_of_the_values(weighted):
    values, weights = np.array(weighted).T
    levels = np.linspace(0, 1, 401)
    quantiles = empirical_quantiles(values, levels, weights)
    assert (np.diff(quantiles) >= -1e-9).all()
    assert quantiles[0] == values.min()
    assert quantiles[-1] <= values.max() + np.ptp(values)
    assert empirical_quantiles(values[::-1], levels, weights[::-1]) == pytest.approx(quantiles, abs=0.01)


@pytest.mark.parametrize(
    ("values", "weights"), [([], None), ([1, np.nan], None), ([1, 2], [1]), ([1, 2], [1, -1]), ([1], [0])]
)
def test_bad_input_is_a_clear_error(values, weights):
    with pytest.raises(KnockonError, match="Quantiles need"):
        empirical_quantiles(values, [0.5], weights)
