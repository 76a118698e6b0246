"""Who holds whom in the dispatch simulation, and what would be gained if they did not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.cache import cached_njit
from propagation.base.result import CAUSES, CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND
from propagation.network.network import Network
from propagation.simulation.dispatch import Dispatch
from propagation.simulation.dispatch_state import State
from propagation.simulation.tally import OUTCOME

# A train is first made ready by its links, and then asks for the way.
_IN_TURN = np.array([TURNAROUND, CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK])


class Run(NamedTuple):
    """One simulated day. The last four arrays have an entry for each hold, by event and then in turn."""

    delay_s: Array  # by event
    event: Array
    cause: Array
    by: Array  # the event waited for; -1 for a train of a stream
    held_s: Array

    @property
    def keys(self) -> Array:
        """A number for each hold, which is the same in every run."""
        return hold_keys(self.event, self.cause, self.by, len(self.delay_s))


def hold_keys(event: Array, cause: Array, by: Array, n_events: int) -> Array:
    return (event.astype(np.int64) * len(CAUSES) + cause) * (n_events + 1) + by + 1


def holds_of(keys: Array, n_events: int) -> tuple[Array, Array, Array]:
    """The event, the cause and the event waited for."""
    rest, by = np.divmod(keys, n_events + 1)
    return *np.divmod(rest, len(CAUSES)), by - 1


@cached_njit()
def _take_holds(held_ms: Array, held_by: Array, n_events: int) -> Array:
    """Rows of event, cause, event waited for and milliseconds. Leaves `held_ms` clear for the next run."""
    found, count = np.empty((held_ms.size, 4), np.int64), 0
    for event in range(n_events):
        for cause in _IN_TURN:
            if held_ms[event, cause]:
                by = held_by[event, cause] if held_by[event, cause] < n_events else -1
                found[count, 0], found[count, 1], found[count, 2] = event, cause, by
                found[count, 3], held_ms[event, cause] = held_ms[event, cause], 0
                count += 1
    return found[:count].copy()


def traced_runs(network: Network, runs: int, seed: int) -> Iterator[Run]:
    """The very runs that `propagate` makes with this seed."""
    engine, n_events = Dispatch(network), network.n_events
    state, outcomes = State.of(engine.plan, traced=True), np.empty((1, len(engine.plan.events)), OUTCOME)
    by_event = [sums.reshape(-1, len(CAUSES)) for sums in (state.holds.held_ms, state.holds.held_by)]
    for number in range(runs):
        engine.run(state, np.array([number]), seed, outcomes)
        event, cause, by, held_ms = _take_holds(*by_event, n_events).T.copy()
        yield Run(outcomes["delay_s"][0, :n_events].astype(float), event, cause, by, held_ms / 1000)


@cached_njit(nogil=True)
def _replay(
    run: Run, order: Array, start: Array, is_first: Array, mended_by: Array, eased: Array, gain_s: Array
) -> None:
    gain_s[:] = 0
    n_mends = gain_s.shape[1]
    for event in order:
        late_s, gain = max(run.delay_s[event], 0.0), gain_s[event]
        if late_s == 0:
            continue
        # How much later than this it became through the holds that are yet to be gone through.
        since_s = run.held_s[start[event] : start[event + 1]].sum()
        for mend in range(0 if is_first[event] else n_mends):
            gain[mend] = gain_s[event - 1, mend]
        if eased[event, 0] >= 0:
            gain[int(eased[event, 0])] += eased[event, 1]
        for mend in range(n_mends):
            gain[mend] = min(gain[mend] + since_s, late_s)
        for hold in range(start[event], start[event + 1]):
            since_s, by = max(since_s - run.held_s[hold], 0.0), run.by[hold]
            for mend in range(n_mends):
                if mend != mended_by[hold]:
                    gain[mend] = min(gain[mend], since_s + (gain_s[by, mend] if by >= 0 else 0.0))


def gains_s(network: Network, run: Run, n_mends: int, mended_by: Array, eased: Array) -> Array:
    """(events, mends): how much less late each event of the run would be after each mend alone.

    A mend removes the holds that it is `mended_by`. A row of `eased` is the mend that gives that event more
    time, or -1, and the seconds. Trains keep their order, and one that gains time meets no new obstacle.
    """
    time_s = network.planned_s + run.delay_s
    # Faulty planned times can run backwards, but a train's events are replayed in their order.
    apart_s = network.train * (np.ptp(time_s) + 1)
    order = np.argsort((np.maximum.accumulate(time_s + apart_s) - apart_s).round(2), kind="stable")
    start = np.searchsorted(run.event, np.arange(network.n_events + 1))
    gain_s = np.empty((network.n_events, n_mends), np.float32)
    _replay(run, order, start, network.is_first, mended_by, eased, gain_s)
    return gain_s
