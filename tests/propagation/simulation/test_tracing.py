from dataclasses import replace

import numpy as np
import pytest

from propagation import Exponential, NetworkBuilder, propagate
from propagation.base.result import CAUSES
from propagation.network.links import Links
from propagation.simulation.tracing import gains_s, holds_of, traced_runs
from tests.propagation.networks import trip
from tests.propagation.tangles import tangle


def holds(network):
    (run,) = traced_runs(network, 1, 0)
    return [
        (network.label(event), CAUSES[cause], network.label(by), pytest.approx(held_s))
        for event, cause, by, held_s in zip(*holds_of(run.keys, network.n_events), run.held_s, strict=True)
    ]


def test_a_hold_names_the_event_that_was_waited_for():
    builder = NetworkBuilder()
    builder.train("up", trip(0, "AB"))
    builder.train("down", trip(400, "BA"))
    builder.train("next", trip(900, "AC"))
    builder.single_track("A", "B", 30)
    builder.turnaround("down", "next", 240)
    builder.trigger("up", "A", 200)
    assert holds(builder.build()) == [
        ("down B departure", "single_track", "up B arrival", 200 + 300 + 30 - 400),
        ("next A departure", "turnaround", "down A arrival", 530 + 300 + 240 - 900),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_traced_runs_are_those_of_the_forecast_and_blame_only_other_trains(seed):
    network = tangle(seed)
    result, runs = propagate(network, runs=20, seed=seed), list(traced_runs(network, 20, seed))
    held_s = np.zeros((len(CAUSES), network.n_events))
    for run in runs:
        np.add.at(held_s, (run.cause, run.event), run.held_s / 20)
        by_train = (run.by >= 0) & (run.cause < CAUSES.index("turnaround"))
        assert (network.train[run.by] != network.train[run.event])[by_train & (run.cause > 0)].all()
    assert np.mean([run.delay_s.clip(0) for run in runs], 0) == pytest.approx(result.mean_delay_s, abs=0.01)
    # Both are summed in whole milliseconds, one hold by hold and the other event by event.
    assert held_s == pytest.approx(np.array(list(result.held_by_cause_s.values())), abs=0.002)


def test_the_gain_from_a_mend_is_that_of_simulating_the_mended_network():
    builder = NetworkBuilder()
    for number, places in enumerate(["ABC", "CBA", "ABC", "CBA"]):
        builder.train(str(number), trip(1000 * number, places), entry_delay=Exponential(200))
        if number:
            builder.turnaround(str(number - 1), str(number), 300)
    network = builder.build()
    without_first = replace(network, links=Links(*(values[1:] for values in vars(network.links).values())))
    longer = replace(network, supplement_s=network.supplement_s + 45 * (np.arange(16) == 1))
    eased = np.where(np.arange(16)[:, None] == 1, [1.0, 45.0], -1.0)
    gain_s = np.mean(
        [
            gains_s(network, run, 2, np.where(run.event == network.links.second[0], 0, -1), eased)
            for run in traced_runs(network, 100, 0)
        ],
        axis=0,
    )
    before, *after = (propagate(one, runs=100).mean_delay_s for one in (network, without_first, longer))
    assert gain_s[-1].min() > 5
    assert gain_s == pytest.approx((before - after).T, abs=0.01)
