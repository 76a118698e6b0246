import numpy as np
import pytest
from scipy import stats

from assets.base.errors import KnockonError
from assets.distributions.families import FittedDistribution
from assets.distributions.formulas import FAMILIES

CONTINUOUS = {
    "exponential": ({"scale_s": 90}, stats.expon(scale=90)),
    "gamma": ({"shape": 0.6, "scale_s": 60}, stats.gamma(0.6, scale=60)),
    "erlang": ({"shape": 3, "scale_s": 60}, stats.erlang(3, scale=60)),
    "weibull": ({"shape": 0.7, "scale_s": 120}, stats.weibull_min(0.7, scale=120)),
    "lognormal": ({"sigma": 0.8, "median_s": 100}, stats.lognorm(0.8, scale=100)),
    "generalised_pareto": ({"shape": 0.3, "scale_s": 90}, stats.genpareto(0.3, scale=90)),
    "inverse_gaussian": ({"mean_s": 150, "shape_s": 75}, stats.invgauss(2, scale=75)),
    "birnbaum_saunders": ({"shape": 1.2, "scale_s": 100}, stats.fatiguelife(1.2, scale=100)),
    "normal": ({"location_s": 300, "scale_s": 80}, stats.norm(300, 80)),
    "logistic": ({"location_s": 300, "scale_s": 50}, stats.logistic(300, 50)),
    "student_t": ({"degrees_of_freedom": 4, "location_s": 300, "scale_s": 60}, stats.t(4, 300, 60)),
    "gev": ({"shape": 0.2, "location_s": 200, "scale_s": 70}, stats.genextreme(-0.2, 200, 70)),
}
EDGE_CASES = [
    ("generalised_pareto", {"shape": 0, "scale_s": 90}, stats.expon(scale=90)),
    ("generalised_pareto", {"shape": -0.4, "scale_s": 90}, stats.genpareto(-0.4, scale=90)),
    ("gev", {"shape": 0, "location_s": 200, "scale_s": 70}, stats.gumbel_r(200, 70)),
    ("gev", {"shape": -0.3, "location_s": 200, "scale_s": 70}, stats.genextreme(0.3, 200, 70)),
    ("inverse_gaussian", {"mean_s": 100, "shape_s": 1e5}, stats.invgauss(1e-3, scale=1e5)),
]
LEVELS = np.array([1e-4, 0.05, 0.5, 0.9, 1 - 1e-4])


SINGLE = {*CONTINUOUS, "negative_binomial", "degenerate"}
MIXTURES = [(kind, size) for kind in ("lognormal", "normal") for size in range(2, 9)]


def test_every_family_is_checked():
    assert set(FAMILIES) == SINGLE | {f"{kind}_mixture_{size}" for kind, size in MIXTURES}


@pytest.mark.parametrize(("kind", "size"), MIXTURES)
def test_mixtures_agree_with_scipy(kind, size):
    weights, spreads, centres_s = np.random.default_rng(size).uniform((1, 0.05, 5), (9, 1, 900), (size, 3)).T
    parameters, parts = {}, []
    for number, (weight, spread, centre_s) in enumerate(zip(weights, spreads, centres_s, strict=True), 1):
        parameters[f"weight_{number}"] = weight
        if kind == "normal":
            parameters |= {f"location_{number}_s": centre_s - 400, f"scale_{number}_s": 100 * spread}
            parts.append(stats.norm(centre_s - 400, 100 * spread))
        else:
            parameters |= {f"median_{number}_s": centre_s, f"sigma_{number}": spread}
            parts.append(stats.lognorm(spread, scale=centre_s))

    def true_cdf(x):
        return np.average([part.cdf(x) for part in parts], axis=0, weights=weights)

    fitted, x = (
        FittedDistribution.from_row(f"{kind}_mixture_{size}", parameters),
        np.linspace(-500, 3000, 141),
    )
    assert fitted.cdf(x) == pytest.approx(true_cdf(x), abs=1e-9)
    assert true_cdf(fitted.quantile(LEVELS)) == pytest.approx(LEVELS, abs=1e-9)
    assert true_cdf(fitted.quantile(0.3)) == pytest.approx(0.3)
    assert fitted.mean == pytest.approx(np.average([part.mean() for part in parts], weights=weights), abs=2)
    assert np.isfinite(fitted.quantile([0, 1])).all()


@pytest.mark.parametrize(
    ("family", "parameters", "truth"), [*((name, *case) for name, case in CONTINUOUS.items()), *EDGE_CASES]
)
def test_families_agree_with_scipy(family, parameters, truth):
    fitted = FittedDistribution.from_row(family, parameters)
    x = np.linspace(-500, 3000, 141)
    assert fitted.cdf(x) == pytest.approx(truth.cdf(x), abs=1e-9)
    assert fitted.quantile(LEVELS) == pytest.approx(truth.ppf(LEVELS), rel=1e-6)
    assert fitted.mean == pytest.approx(truth.mean(), rel=1e-4)
    assert np.isfinite(fitted.quantile([0, 1])).all()


def test_the_negative_binomial_rounds_to_the_textbook_one():
    parameters = {"size": 1.5, "probability": 0.3, "step_s": 60, "shift_s": -30}
    fitted, truth = FittedDistribution.from_row("negative_binomial", parameters), stats.nbinom(1.5, 0.3)
    counts = np.arange(20)
    assert fitted.cdf(60 * counts + 30) == pytest.approx(truth.cdf(counts))
    assert np.round(fitted.quantile(LEVELS) / 60) == pytest.approx(truth.ppf(LEVELS))


def test_a_mass_at_zero_and_a_ceiling_follow_their_closed_forms():
    fitted = FittedDistribution.from_row(
        "exponential", '{"scale_s": 100, "zero_mass": 0.4, "ceiling_s": 300}'
    )
    assert fitted.cdf([-1, 0, 100, 300]) == pytest.approx([0, 0.4, 1 - 0.6 / np.e, 1])
    assert fitted.quantile([0, 0.4, 0.7, 1]) == pytest.approx([0, 0, 100 * np.log(2), 300])
    assert fitted.mean == pytest.approx(60 * (1 - np.exp(-3)), rel=1e-3)


def test_a_degenerate_distribution_keeps_its_mass_at_zero():
    fitted = FittedDistribution.from_row("degenerate", {"value_s": 60, "zero_mass": 0.75})
    assert fitted.quantile([0.5, 0.8]).tolist() == [0, 60]
    assert fitted.mean == pytest.approx(15)


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("cauchy", "{}", "not a family"),
        ("gamma", '{"shape": 2}', "shape, scale_s"),
        ("exponential", '{"scale_s": 2, "rate": 1}', "scale_s"),
        ("exponential", "{", "scale_s"),
        ("lognormal_mixture_2", '{"weight_1": 1}', "weight_1, sigma_1, median_1_s, weight_2"),
        (
            "normal_mixture_2",
            dict(zip(FAMILIES["normal_mixture_2"].parameter_names, (2, -5, 1, -1, 5, 1), strict=True)),
            "weight_2 above zero, not -1",
        ),
    ],
)
def test_a_bad_row_is_a_clear_error(family, parameters, message):
    with pytest.raises(KnockonError, match=message):
        FittedDistribution.from_row(family, parameters)
