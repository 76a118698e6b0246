"""The public API as its manual shows it, and what it says about bad input."""

import doctest
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import propagation
from propagation import (
    Call,
    Closure,
    Discrete,
    Exponential,
    FromScipy,
    NegativeBinomial,
    NetworkBuilder,
    PiecewiseNegativeBinomial,
    propagate,
)
from propagation.delays.primary import ConditionalDelay
from propagation.network.links import Links
from propagation.network.network import Stream
from tests.propagation.networks import junction, trip

MANUAL = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()


def test_the_examples_in_the_manual_are_true():
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", MANUAL, re.DOTALL))
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(examples, {}, "manual", None, 0)
    )
    assert outcome.attempted > 10
    assert outcome.failed == 0


@pytest.mark.parametrize("name", propagation.__all__)
def test_every_public_name_exists_and_is_in_the_manual(name):
    assert getattr(propagation, name).__name__ == name
    assert f"`{name}" in MANUAL


@pytest.mark.parametrize("engine", ["simulation", "analytic"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"planned_s": np.array([0, np.nan])}, "T1 J departure: the planned time is missing"),
        ({"supplement_s": np.zeros(3)}, "supplement_s must be a NumPy array of 2 numbers"),
        ({"movement": np.zeros(2)}, "movement must be a NumPy array of 2 whole numbers"),
        ({"train": np.array([0, 2])}, "trains must be numbered"),
        ({"source": np.array([0, 1])}, "T1 J departure: there is no such source"),
        ({"sources": (stats.expon(),)}, "wrap a SciPy distribution in FromScipy"),
        ({"sources": (ConditionalDelay(np.zeros(2), np.zeros((2, 65))),)}, "increasing lateness"),
        ({"rank": np.array([1, 0])}, "rank must be above 0"),
        ({"run_probability": np.array([1, 1.5])}, "run probability must be from 0 to 1"),
        ({"offset_s": -1}, "offset must be at least 0"),
        ({"links": Links(np.array([0]), np.array([2]), np.zeros(1), np.zeros(1))}, "events from 0 to 1"),
        ({"streams": (Stream(np.array([0]), np.zeros(1), 0, 100, 0),)}, "stream 0 needs a mean interval"),
        ({"disruptions": (Closure(np.array([0]), 0, np.inf),)}, "disruption 0 needs an end"),
    ],
)
def test_a_faulty_network_is_refused_with_the_cause(engine, changes, message):
    with pytest.raises(ValueError, match=message):
        propagate(replace(junction([0, 200], [Exponential(9)] * 2), **changes), engine=engine, order="fixed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "analytic"}, "no analytic engine with dispatch order"),
        ({"engine": "magic"}, "simulation or analytic"),
        ({"order": "random"}, "dispatch, pairwise or fixed"),
        ({"runs": 0}, "at least one run"),
        ({"threads": 0}, "at least one thread"),
        ({"keep": [1]}, "keep must be events from 0 to 0"),
        ({"thresholds_s": [1.5]}, "whole number of seconds"),
        ({"interference": "rude"}, "first_come, planned_order, gradual"),
        ({"engine": "analytic", "order": "fixed", "step_s": 0}, "step .* must be above 0"),
    ],
)
def test_a_faulty_request_is_refused_with_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        propagate(junction([0], [None]), **options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda _: Exponential(0), "mean above 0"),
        (lambda _: Discrete([]), "at least one value"),
        (lambda _: Discrete([0, 60], [0.5, 0.4]), "add up to 0.9"),
        (lambda _: NegativeBinomial(-1), "mean and a shape above 0"),
        (lambda _: PiecewiseNegativeBinomial([(10, 1, 20, 2)]), "begin at 0"),
        (lambda _: FromScipy(stats.gamma), "not a frozen"),
        (lambda builder: builder.train("T", trip(0)), "two trains called T"),
        (lambda builder: builder.train("U", [Call("A")]), "U has no time at A"),
        (lambda builder: builder.train("U", [Call("A", 60, 0)]), "U goes back in time at A"),
        (lambda builder: builder.headway("B", "A", 60), "no train runs from B to A"),
        (lambda builder: builder.platform("B", "9", 60), "no train uses platform '9' at B"),
        (lambda builder: builder.turnaround("T", "U", 60), "there is no train U"),
        (lambda builder: builder.trigger("T", "C", 60), "T does not call at C"),
        (lambda builder: (builder.headway("A", "B", 60), builder.train("U", trip(0))), "add all trains"),
        (lambda builder: builder.build().event("T C arrival"), "no event 'T C arrival'"),
    ],
)
def test_a_mistake_in_building_is_refused_with_the_cause(mistake, message):
    builder = NetworkBuilder()
    builder.train("T", trip(0))
    with pytest.raises(ValueError, match=message):
        mistake(builder)


@pytest.mark.parametrize(
    "delay",
    [
        lambda mean_s: Discrete([0, 2 * mean_s]),
        NegativeBinomial,
        lambda mean_s: FromScipy(stats.gamma(2, scale=mean_s / 2)),
    ],
)
def test_equal_distributions_are_prepared_once(delay):
    builder = NetworkBuilder()
    for number, mean_s in enumerate([20, 30, 20, 20]):
        builder.train(str(number), [Call("A", departure_s=0), Call("B", 60)], run_delay=delay(mean_s))
    assert builder.build().source[1::2].tolist() == [0, 1, 0, 0]


def test_two_histograms_are_not_taken_for_one():
    one, other = (FromScipy(stats.rv_histogram(([1], [0, end]))()) for end in (10, 99))
    assert one != other
