import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from assets.base.errors import KnockonError
from assets.distributions.cells import detect_resolution_s
from assets.distributions.families import FittedDistribution
from assets.distributions.fitting import Sample, fit_samples
from assets.distributions.formulas import FAMILIES
from assets.records import demo
from quality_checks.tables.fits import DISTRIBUTION_FITS
from tests.assets.distributions.test_fit_families import CONTINUOUS, SINGLE


def rounded(values, step_s):
    return step_s * np.round(values / step_s)


def fit_each(arrays, **options):
    return fit_samples(
        Sample("run", str(index), None, values, **options) for index, values in enumerate(arrays)
    )


def row_of(fits, family):
    row = fits.filter(family=family).row(0, named=True)
    return row | json.loads(row["parameters"])


def chosen_of(fits):
    return row_of(fits, fits.filter("chosen")["family"].item())


def assert_usable(fits):
    assert fits.group_by("quantity", "group_key").agg(pl.sum("chosen"))["chosen"].eq(1).all()
    assert np.isfinite(fits.select("aic", "ks_statistic", "ks_p_value").to_numpy()).all()
    for row in fits.select("family", "parameters").rows():
        fitted = FittedDistribution.from_row(*row)
        quantiles = fitted.quantile(np.linspace(0, 1, 21))
        assert np.isfinite(quantiles).all(), row
        assert (np.diff(quantiles) >= 0).all(), row


@pytest.mark.parametrize("step_s", [1, 6, 30, 60])
@pytest.mark.parametrize("offset_s", [0, -87.5])
def test_the_resolution_is_detected_at_any_offset(step_s, offset_s):
    values = rounded(np.random.default_rng(0).exponential(100, 500), step_s) + offset_s
    values[:2] += 1
    assert detect_resolution_s(values) == step_s


@pytest.mark.parametrize(
    ("values", "step_s"), [([0, 300, 900], 60), ([1] * 200 + [9], 1), ([0] * 500 + [1, 2, 4], 1), ([7], 1)]
)
def test_sparse_values_do_not_suggest_a_coarser_clock(values, step_s):
    assert detect_resolution_s(np.array(values, dtype=float)) == step_s


@pytest.mark.parametrize("family", [name for name in CONTINUOUS if name != "erlang"])
def test_the_likelihood_is_the_maximum_that_a_general_optimiser_finds(family):
    truth = CONTINUOUS[family][1]
    positive = FAMILIES[family].positive
    draws = truth.rvs(400, random_state=np.random.default_rng(1))
    values = rounded(draws, 60) if positive else rounded(draws, 60) - 600
    distinct, counts = np.unique(values, return_counts=True)
    start = [*truth.args, *truth.kwds.values()]

    def loss(point):
        arguments = (*point[:-1], 0, point[-1]) if positive else (*point[:-2], point[-2] - 600, point[-1])
        upper, lower = (truth.dist.cdf(distinct + half, *arguments) for half in (30, -30))
        return -counts @ np.log(np.nan_to_num(upper - lower) + 1e-300)

    best = -optimize.minimize(loss, start, method="Nelder-Mead").fun
    row = row_of(fit_each([values]), family)
    assert row["log_likelihood"] >= best - 0.02
    if row["zero_mass"] == 0:
        assert row["log_likelihood"] == pytest.approx(best, abs=0.02)
    assert row["aic"] == pytest.approx(2 * row["n_parameters"] - 2 * row["log_likelihood"])


@pytest.mark.parametrize("step_s", [1, 60])
def test_the_true_family_is_recovered_and_not_rejected(step_s):
    random = np.random.default_rng(2)
    names = ["weibull", "lognormal", "generalised_pareto", "inverse_gaussian", "normal", "student_t", "gev"]
    samples = [
        Sample(
            name, str(index), None, rounded(np.maximum(draws, 0) * (random.random(draws.size) > 0.3), step_s)
        )
        for name in names
        for index, draws in enumerate(CONTINUOUS[name][1].rvs((8, 20_000), random_state=random))
    ]
    true_rows = fit_samples(samples).filter(pl.col("family") == pl.col("quantity"))
    assert true_rows["resolution_s"].eq(step_s).all()
    assert true_rows["rejected"].mean() < 0.13
    assert true_rows["chosen"].mean() > 0.75
    assert true_rows.group_by("family").agg(pl.median("delta_aic"))["delta_aic"].max() < 1


def test_whole_minutes_defeat_a_plain_ks_test_but_not_this_one():
    values = rounded(np.random.default_rng(3).gamma(2.5, 60, 3000), 60)
    assert stats.kstest(values, stats.gamma(2.5, scale=60).cdf).pvalue < 1e-9
    row = row_of(fit_each([values]), "gamma")
    assert not row["rejected"]
    assert (row["shape"], row["scale_s"]) == pytest.approx((2.5, 60), rel=0.08)


@pytest.mark.parametrize(("n", "step_s"), [(60, 1), (1500, 1), (1500, 60)])
def test_ks_rejects_one_true_model_in_twenty(n, step_s):
    random = np.random.default_rng(4)
    draws = random.gamma(2, 70, (120, n)) * (random.random((120, n)) > 0.25)
    fits = fit_each(rounded(draws, step_s))
    true_rows = fits.filter(family="gamma")
    assert 0.01 <= true_rows["rejected"].mean() <= 0.09
    # With fitted parameters, the textbook p-value would average about 0.8.
    assert true_rows["ks_p_value"].mean() == pytest.approx(0.52, abs=0.07)
    power = fits.filter(family="exponential")["rejected"].mean()
    assert power > (0.5 if n == 60 else 0.99)


def test_critical_values_agree_with_the_tables_of_lilliefors():
    n = 45
    draws = np.random.default_rng(5).logistic(5000, 600, (120, n)).round()
    normal = fit_each(draws).filter(family="normal")
    critical = 0.895 / (np.sqrt(n) - 0.01 + 0.85 / np.sqrt(n))  # at 5%, in the form that Stephens gives
    assert normal.filter("rejected")["ks_statistic"].min() == pytest.approx(critical, rel=0.07)
    assert normal.filter(~pl.col("rejected"))["ks_statistic"].max() == pytest.approx(critical, rel=0.07)


def test_buffers_on_an_offset_lattice_give_positive_families_a_fair_chance():
    random = np.random.default_rng(6)
    truths = {
        "exponential": (stats.expon(-110, 200), {"shift_s": -110, "scale_s": 200}),
        "gamma": (stats.gamma(3, -150, 90), {"shift_s": -150, "shape": 3}),
        "erlang": (stats.gamma(2, -100, 120), {"shift_s": -100, "shape": 2}),
        "normal": (stats.norm(100, 150), {"location_s": 100, "scale_s": 150}),
    }
    fits = fit_samples(
        Sample(family, str(index), None, rounded(values + 87, 60) - 87, zero_mass=False)
        for family, (truth, _) in truths.items()
        for index, values in enumerate(truth.rvs((5, 4000), random_state=random))
    )
    # More than 4 rejections of 20 true models would happen by chance 3 times in 1,000.
    assert fits.filter(pl.col("family") == pl.col("quantity"))["rejected"].sum() <= 4
    for family, (_, planted) in truths.items():
        rows = fits.filter(quantity=family, family=family)
        assert rows["delta_aic"].median() < 2
        typical = pl.DataFrame([json.loads(text) for text in rows["parameters"]]).select(*planted).median()
        assert typical.row(0, named=True) == pytest.approx(planted, rel=0.06)


def test_negative_binomial_counts_are_recovered():
    row = row_of(
        fit_each([60.0 * np.random.default_rng(7).negative_binomial(4, 0.5, 5000)]), "negative_binomial"
    )
    assert not row["rejected"]
    assert (row["size"], row["probability"]) == pytest.approx((4, 0.5), rel=0.1)


def test_one_wrong_timestamp_does_not_move_the_fit():
    values = np.append(np.random.default_rng(8).exponential(40, 1000).round(), 86_400)
    row = chosen_of(fit_each([values]))
    assert FittedDistribution.from_row(row["family"], row["parameters"]).mean == pytest.approx(40, rel=0.1)


def test_when_every_family_is_rejected_the_lowest_aic_is_chosen():
    random = np.random.default_rng(9)
    # More peaks than any mixture has components.
    fits = fit_each([random.normal(100 * random.integers(1, 13, 3000), 4).round()])
    assert set(fits["family"]) > SINGLE
    assert fits["rejected"].all()
    assert chosen_of(fits)["delta_aic"] == 0


def test_a_rejected_family_gives_way_to_the_best_that_passes():
    random = np.random.default_rng(10)
    # Two overlapping peaks leave most families near the edge of rejection.
    fits = fit_each((random.gamma(2, 30, (60, 60)) + 130 * random.integers(0, 2, (60, 60))).round())
    passing = fits.filter(~pl.col("rejected")).sort("aic").unique("group_key", keep="first")
    assert passing["chosen"].all()
    assert (passing["delta_aic"] > 0).any()


@pytest.mark.parametrize("value_s", [0, 33, -27])
def test_a_constant_is_degenerate(value_s):
    fits = fit_each([np.full(50, value_s)])
    assert fits.select("family", "rejected", "chosen").rows() == [("degenerate", False, True)]
    assert FittedDistribution.from_row(*fits.select("family", "parameters").row(0)).mean == pytest.approx(
        value_s
    )


def test_too_little_data_is_declined(warehouse):
    fits = fit_each([np.array([]), np.arange(29), np.append(np.zeros(500), [3, 9, 40]), np.arange(30)])
    assert set(fits["group_key"]) == {"3"}
    assert fit_samples([]).schema == fits.schema
    warehouse.append(DISTRIBUTION_FITS, fits)
    assert warehouse.value("SELECT count(*) FROM distribution_fits") == len(fits) >= len(SINGLE)


def test_a_fit_depends_on_its_own_values_alone():
    arrays = np.random.default_rng(11).lognormal([3, 5, 6] * 100, 0.4, (3, 300)).round()
    assert fit_each([arrays[0][::-1]]).equals(fit_each(arrays).filter(group_key="0"))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [([1, np.nan], {}, "run of 0.*missing"), ([1], {"resolution_s": 0}, "0 s")],
)
def test_bad_input_is_a_clear_error(values, options, message):
    with pytest.raises(KnockonError, match=message):
        fit_each([np.array(values)], **options)


@pytest.mark.filterwarnings("error")
@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(-3, 3000), st.integers(1, 400)), min_size=1, max_size=7),
    st.sampled_from([0.37, 1, 60]),
    st.sampled_from([None, 60]),
    st.booleans(),
)
def test_any_sample_gives_usable_fits(heaps, step_s, resolution_s, zero_mass):
    values = step_s * np.repeat(*np.array([*heaps, (2, 30)]).T)
    fits = fit_each([values], resolution_s=resolution_s, zero_mass=zero_mass)
    assert fits.height
    assert_usable(fits)


def test_the_entry_delays_planted_in_the_demo_are_recovered():
    made = demo.generate(30, flaws=False, day_effect=False, faults=False)
    # Waiting for the vehicle or for the line is no entry delay.
    held = made.causes.group_by("service_date", "location", train="affected_train").agg(pl.sum("seconds"))
    entries = made.records.filter(sequence=1, category="regional").join(
        held, on=["service_date", "location", "train"], how="left", maintain_order="left"
    )
    delays_s = (entries["actual"] - entries["planned"]).dt.total_seconds() - entries["seconds"].fill_null(0)
    row = row_of(fit_each([delays_s.to_numpy()]), "weibull")
    planted = demo.ENTRY_DELAYS["regional"]
    assert not row["rejected"]
    assert (1 - row["zero_mass"], row["shape"], row["scale_s"]) == pytest.approx(
        (planted.probability, planted.shape, planted.scale_s), rel=0.15
    )


def test_real_whole_minute_lateness_is_fitted(real_data):
    events = pl.read_parquet(real_data / "weymouth" / "*.parquet").filter(event="departure")
    lateness_s = (pl.col("actual") - pl.col("planned")).dt.total_seconds().clip(0)
    groups = events.drop_nulls("actual").group_by("location").agg(lateness_s)
    fits = fit_samples(Sample("entry", name, name, np.array(delays)) for name, delays in groups.rows())
    assert_usable(fits)
    assert fits["resolution_s"].is_in([30.0, 60.0]).mean() > 0.9  # the plan has half minutes
    observed_s = dict(groups.select("location", pl.col("actual").list.mean()).rows())
    ratios = [
        FittedDistribution.from_row(family, parameters).mean / observed_s[name]
        for name, family, parameters in fits.filter("chosen")
        .select("group_key", "family", "parameters")
        .rows()
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_stopping_at_the_chosen_family_chooses_the_same():
    random = np.random.default_rng(3)
    shapes = {"gamma": random.gamma(2, 30, 400), "lumpy": random.choice([5.0, 6, 90, 400, 401], 5000)}
    samples = [Sample("run", name, None, values.round()) for name, values in shapes.items()]
    whole, short = fit_samples(samples), fit_samples(samples, until_chosen=True)
    assert len(short) < len(whole)
    assert short.filter("chosen").rows() == whole.filter("chosen").rows()
