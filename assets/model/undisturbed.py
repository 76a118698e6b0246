"""Runs a timetable without any primary delay, to see whether it can be kept at all."""

from dataclasses import replace

import numpy as np
import polars as pl

from assets.base.wording import counted, duration
from propagation.engines import propagate
from propagation.network.network import Network

# Less than this can come from planned times in whole minutes.
_NOTABLE_S = 60
_NAMED = 3
_WORDS = {
    "headway": "behind another train",
    "platform": "for its platform",
    "single_track": "for the single track",
    "turnaround": "for its vehicle",
    "connection": "for a connection",
    "pace": "as it is planned faster than trains run",
}


def cannot_be_kept(events: pl.DataFrame, network: Network) -> str | None:
    """A note that names the trains which lose time even so, each at the worst place."""
    none, supplement_s = np.zeros(network.n_events), network.supplement_s.copy()
    # An arrival is often recorded well before the train stops, so a dwell may use what its run has to spare.
    dwells = np.flatnonzero(events["kind"] == "dwell")
    supplement_s[dwells] += np.minimum(supplement_s[dwells - 1].clip(0), (-supplement_s[dwells]).clip(0))
    calm = replace(
        network,
        supplement_s=supplement_s,
        source=np.full(network.n_events, -1),
        sources=(),
        earliest_s=none,
        trigger_s=none,
        run_probability=none + 1,
        pinned=network.pinned[:0],
        streams=(),
        disruptions=(),
    )
    causes_s = propagate(calm, runs=1, threads=1).held_by_cause_s
    losses = (
        events.select("train", "location", "planned_s", **causes_s, pace=-supplement_s)
        .unpivot(
            list(_WORDS), index=["train", "location", "planned_s"], variable_name="cause", value_name="lost_s"
        )
        .filter(pl.col("lost_s") >= _NOTABLE_S)
        .sort(-pl.col("lost_s"), "planned_s", "train")
        .unique("train", keep="first", maintain_order=True)
    )
    if losses.is_empty():
        return None
    # The earliest is the likeliest to be the cause of the others.
    worst = (
        pl.concat([losses.sort("planned_s").head(1), losses])
        .unique("train", maintain_order=True)
        .head(_NAMED)
    )
    named = [
        f"{row['train']} loses {duration(row['lost_s'])} at {row['location']} {_WORDS[row['cause']]}"
        for row in worst.iter_rows(named=True)
    ]
    return (
        f"The timetable of {events['service_date'][0]} cannot be kept even undisturbed."
        f" A minute or more is lost by {counted(len(losses), 'train')}:"
        f" {'; '.join(named)}{'; and more' * (len(losses) > _NAMED)}."
    )
