"""Random networks with everything awkward that real timetables have."""

import numpy as np
from scipy.special import ndtr

from propagation import Closure, Discrete, Network, Restriction
from propagation.delays.primary import SCORES, ConditionalDelay, Scores
from propagation.network.conflicts import Conflicts
from propagation.network.links import Links
from propagation.network.network import Stream


def recovering(n_knots):
    """A skewed delay that may be negative, and is shorter for a late train."""
    usual_s = -30 * np.log(ndtr(-SCORES)) - 10
    return ConditionalDelay(
        np.linspace(-60, 300, n_knots), np.add.outer(np.linspace(15, -10, n_knots), usual_s)
    )


def tangle(seed):
    """Whole minutes with ties, runs of no or negative time, one-event trains, and rules that form circles."""
    random = np.random.default_rng(seed)
    train = np.repeat(np.arange(14), random.integers(1, 9, 14))
    n_events, n_conflicts = len(train), int(random.choice([0, 8, 25]))
    legs_s = random.choice([-60, 0, 0, 60, 120, 180], n_events)
    planned_s = np.concatenate([60 * random.integers(30) + np.cumsum(legs_s[train == k]) for k in range(14)])

    def some(values, size=n_events):
        return random.choice(values, size)

    return Network(
        planned_s=planned_s.astype(float),
        train=train,
        supplement_s=some([-20.0, 0, 17, 60, 900]),
        earliest_s=some([-np.inf, -np.inf, -30, 0]),
        source=some([-1, 0, 1, 2]),
        sources=(recovering(1), recovering(9), Discrete([-40, 0, 33, 700], [0.2, 0.5, 0.25, 0.05])),
        scores=Scores(
            some([-0.5, 0, 1]), some([0, 0.8, 1.3]), some([0, 0.4]), some([0, 0.2]), np.linspace(-1.6, 1.6, 9)
        ),
        trigger_s=some([0.0] * 9 + [333]),
        key=random.integers(0, 2**64, n_events, np.uint64),
        movement=some(np.arange(-1, 8)),
        conflicts=Conflicts(
            *(some(values, n_conflicts) for values in (8, 8, [0.0, 45, 87], [False, False, True]))
        ),
        lane=some([-1, -1, -1, 0, 1]),
        rank=some([1, 1.5, 4], 14)[train],
        run_probability=some([0, 0.5, 1, 1, 1], 14)[train],
        links=Links(some(n_events, 4), some(n_events, 4), some([0.0, 120], 4), some([0, 180, np.inf], 4)),
        streams=(Stream(some(8, 3), np.array([0.0, 60, 200]), 0, 1800, 600, some([0, 0.5, 2], 1)[0], 5),)[
            : seed % 2
        ],
        disruptions=(
            Restriction(some(n_events, 5), np.full(5, 70.0), 300, 1200),
            Closure(some(n_events, 5), 600, 900),
        ),
        offset_s=float(some([0, 18], 1)[0]),
    )
