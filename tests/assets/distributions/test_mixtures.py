"""Mixtures, against planted ones."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from assets.distributions.cells import Cells, count_in_cells
from assets.distributions.families import FittedDistribution
from assets.distributions.goodness import ks_test
from assets.distributions.mixtures import fit_mixtures
from tests.assets.distributions.test_fit_samples import assert_usable, chosen_of, fit_each, rounded, row_of

# Weights, sigmas and medians.
BODY_AND_TAIL = (0.85, 0.15), (0.4, 1.0), (60, 200)
THREE_PEAKS = (0.3, 0.55, 0.15), (0.6, 0.3, 0.5), (20, 120, 600)


def delays(planted, n, step_s, random, zero_mass=0.1):
    weights, sigmas, medians_s = map(np.array, planted)
    part = random.choice(len(weights), n, p=weights)
    return rounded(
        random.lognormal(np.log(medians_s[part]), sigmas[part]) * (random.random(n) > zero_mass), step_s
    )


@pytest.mark.parametrize(("planted", "step_s"), [(BODY_AND_TAIL, 1), (BODY_AND_TAIL, 30), (THREE_PEAKS, 6)])
def test_planted_delays_are_recovered_where_no_single_family_passes(planted, step_s):
    fits, size = fit_each([delays(planted, 60_000, step_s, np.random.default_rng(0))]), len(planted[0])
    row = row_of(fits, f"lognormal_mixture_{size}")
    for name, truth in zip(("weight_{}", "sigma_{}", "median_{}_s"), planted, strict=True):
        assert [row[name.format(number + 1)] for number in range(size)] == pytest.approx(truth, rel=0.12)
    assert row["zero_mass"] == pytest.approx(0.1, abs=0.01)
    assert row["n_parameters"] == 3 * size
    assert not chosen_of(fits)["rejected"]
    assert fits.filter(~pl.col("family").str.contains("mixture"))["rejected"].all()


def test_planted_buffers_are_recovered_on_an_offset_lattice():
    random = np.random.default_rng(1)
    draws = np.where(random.random(5000) < 0.6, random.normal(20, 60, 5000), random.normal(600, 150, 5000))
    row = row_of(fit_each([rounded(draws + 87, 60) - 87], zero_mass=False), "normal_mixture_2")
    found = [row[name] for name in ("location_1_s", "scale_1_s", "location_2_s", "scale_2_s")]
    assert found == pytest.approx([20, 60, 600, 150], rel=0.03, abs=3)
    assert (row["weight_1"], row["n_parameters"]) == pytest.approx((0.6, 5), abs=0.02)


def test_the_likelihood_is_the_maximum_that_a_general_optimiser_finds():
    values = delays(BODY_AND_TAIL, 1500, 30, np.random.default_rng(2))
    distinct, counts = np.unique(values, return_counts=True)
    edges = np.log(np.maximum([distinct - 15, distinct + 15], 1e-9))

    def loss(point):
        zero_mass, weight, *parts = point
        cdf = weight * stats.norm.cdf(edges, *parts[:2]) + (1 - weight) * stats.norm.cdf(edges, *parts[2:])
        return -counts @ np.log(zero_mass * (distinct == 0) + (1 - zero_mass) * (cdf[1] - cdf[0]) + 1e-9)

    start, bounds = [0.1, 0.85, np.log(60), 0.4, np.log(200), 1], [(0, 1)] * 2 + [(0.1, 9)] * 4
    best = -optimize.minimize(loss, start, bounds=bounds).fun
    assert row_of(fit_each([values]), "lognormal_mixture_2")["log_likelihood"] == pytest.approx(
        best, abs=0.05
    )


@pytest.mark.parametrize(("planted", "n", "step_s"), [(BODY_AND_TAIL, 8000, 30), (THREE_PEAKS, 3000, 1)])
def test_ks_rejects_one_true_mixture_in_twenty_and_one_with_too_few_components_always(planted, n, step_s):
    random, size = np.random.default_rng(3), len(planted[0])
    samples = (delays(planted, n, step_s, random) for _ in range(200))
    cells = Cells.stack([count_in_cells(each[each > 0], np.sum(each == 0), step_s) for each in samples])
    for name, rows, fit in fit_mixtures(cells, signed=False):
        tests = map(ks_test, cells.counts[rows], fit.cdf, fit.sensitivity)
        p_values = np.array([p_value for _, p_value in tests])
        if name == f"lognormal_mixture_{size}":
            break
        assert p_values.max() <= 0.05
    assert len(p_values) == 200
    assert 0.02 <= np.mean(p_values <= 0.05) <= 0.09
    assert p_values.mean() == pytest.approx(0.5, abs=0.06)


def test_a_mixture_seldom_displaces_the_true_single_family():
    chosen = fit_each(np.random.default_rng(4).exponential(60, (40, 200)).round()).filter("chosen")
    assert chosen["family"].str.contains("mixture").mean() <= 0.15


def test_a_few_wrong_timestamps_get_no_component():
    values = delays(THREE_PEAKS, 3000, 1, np.random.default_rng(5))
    row = chosen_of(fit_each([np.append(values, [86_400, 86_410, 86_430])]))
    assert not row["rejected"]
    fitted = FittedDistribution.from_row(row["family"], row["parameters"])
    assert fitted.mean == pytest.approx(values.mean(), rel=0.05)


def test_no_mixture_has_parameters_enough_to_pass_whatever_the_counts():
    # Six cells are matched exactly by two components and a mass at zero.
    few, more = (
        np.repeat(60.0 * np.arange(size), [90, 500, 20, 30, 400, 70, 25, 20][:size]) for size in (6, 8)
    )
    fits = fit_each([few, more]).filter(pl.col("family").str.contains("mixture"))
    assert fits.select("group_key", "family").rows() == [("1", "lognormal_mixture_2")]
    assert json.loads(fits["parameters"].item())["median_2_s"] == pytest.approx(250, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zero_mass", [True, False])
def test_heaps_of_any_size_and_width_give_usable_fits(zero_mass):
    random, samples = np.random.default_rng(6), []
    for size in random.integers(2, 12, 12):
        centres_s, widths_s = random.lognormal((4, 0), 2, (size, 2)).T
        heap = random.choice(size, random.integers(40, 3000), p=random.dirichlet(np.full(size, 0.5)))
        samples.append(random.normal(centres_s[heap], widths_s[heap]).round().clip(0))
    fits = fit_each(samples, zero_mass=zero_mass)
    assert fits.filter("chosen")["family"].str.contains("mixture").mean() > 0.5
    assert_usable(fits)
