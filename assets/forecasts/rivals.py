"""The simple forecasts that an engine must beat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import ids_in
from assets.warehouse.database import Warehouse
from propagation.base.result import LEVELS, ON_TIME_S
from quality_checks.tables.records import EVENTS

TRAIN_HISTORY, POOLED_HISTORY = HISTORY_RIVALS = "train_history", "pooled_history"
CHANGE_TABLE, SAME_DELAY = ENTRY_RIVALS = "change_table", "same_delay"
NO_CONFLICTS = "no_conflicts"
# A rival uses the first of its groupings in which an event has enough history.
_POOLED = (("location", "event"), ("event",), ())
_WAY = ("origin", "location", "event")
_GROUPINGS = {
    TRAIN_HISTORY: (("train", "location", "event"), ("line", "location", "event"), *_POOLED),
    POOLED_HISTORY: _POOLED,
    CHANGE_TABLE: (("line", *_WAY, "band"), (*_WAY, "band"), ("location", "event", "band"), ("band",), ()),
}
_LEAST_ROWS = 20
_BAND_EDGES_S = (0, 60, 180, 360, 900)
# Finer than the levels that are scored, so that the chance of being on time can be read off.
_CHANGE_LEVELS = np.arange(1, 100) / 100
_BAND_SQL = " + ".join(f"(entry_delay_s >= {edge_s})::INT" for edge_s in _BAND_EDGES_S)
_CHANGES = f"""
    SELECT line, origin, location, event, {_BAND_SQL} AS band, delay_s - entry_delay_s AS change_s
    FROM events JOIN (
        SELECT service_date, train, min(sequence) AS entry, arg_min(location, sequence) AS origin,
               arg_min_null(delay_s, sequence) AS entry_delay_s
        FROM events GROUP BY ALL
    ) USING (service_date, train)
    WHERE sequence > entry AND change_s IS NOT NULL
"""


def with_entries(events: pl.DataFrame) -> pl.DataFrame:
    """In running order, with each train's `origin`, its `entry_delay_s` and the `band` of that."""
    run, entry_delay_s = ["service_date", "train"], pl.col("entry_delay_s")
    return (
        events.sort(EVENTS.key, maintain_order=True)
        .with_columns(
            is_entry=pl.int_range(pl.len()).over(run) == 0,
            origin=pl.col("location").first().over(run),
            entry_delay_s=pl.col("delay_s").first().over(run),
        )
        .with_columns(
            band=pl.sum_horizontal(entry_delay_s >= edge_s for edge_s in _BAND_EDGES_S).cast(pl.Int32)
        )
    )


class Rivals:
    """They repeat the past: a train's or a place's delays, or the changes in delay since trains entered."""

    def __init__(self, past: Warehouse, threshold_s: int) -> None:
        self._thresholds_s = {"p_within_3min": ON_TIME_S, "p_punctual": threshold_s}

        def table(keys: tuple[str, ...], columns: str, rows: str, parameters: dict[str, Any]) -> pl.DataFrame:
            return past.frame(
                f"""SELECT {"".join(f"{key}, " for key in keys)} 1 AS everything, {columns}
                    FROM ({rows}) GROUP BY ALL HAVING count(*) >= $least""",
                parameters | {"least": _LEAST_ROWS if keys else 1},
            ).drop_nulls()

        shares = ", ".join(f"avg((delay_s < ${name})::INT) AS {name}" for name in self._thresholds_s)
        self._delays = {
            keys: table(
                keys,
                f"quantile_cont(delay_s, $levels) AS delay_quantiles_s, {shares}",
                "FROM events WHERE delay_s IS NOT NULL",
                {"levels": LEVELS.tolist()} | self._thresholds_s,
            )
            for keys in _GROUPINGS[TRAIN_HISTORY]
        }
        self._changes = {
            keys: table(
                keys,
                "quantile_cont(change_s, $levels) AS changes_s",
                _CHANGES,
                {"levels": _CHANGE_LEVELS.tolist()},
            )
            for keys in _GROUPINGS[CHANGE_TABLE]
        }

    def _looked_up(self, rival: str, events: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
        tables = self._changes if rival == CHANGE_TABLE else self._delays
        rows, figures = np.full(len(events), -1), list[pl.DataFrame]()
        for keys in _GROUPINGS[rival]:
            unknown = np.flatnonzero(rows < 0)
            asked = events.select(*keys, everything=pl.repeat(1, pl.len(), dtype=pl.Int32))[unknown]
            known = (
                tables[keys].select(asked.columns).with_row_index("id", sum(one.height for one in figures))
            )
            rows[unknown] = ids_in(known, asked)
            figures.append(tables[keys].select(names))
        return events.with_columns(pl.concat(figures)[rows])

    def forecast(self, rival: str, events: pl.DataFrame) -> pl.DataFrame:
        """For events `with_entries`."""
        if rival in HISTORY_RIVALS:
            return self._looked_up(rival, events, ["delay_quantiles_s", *self._thresholds_s])
        delays_s = np.repeat(events["entry_delay_s"].to_numpy()[:, None], len(_CHANGE_LEVELS), axis=1)
        if rival == CHANGE_TABLE and len(self._changes[()]):
            changes_s = self._looked_up(rival, events, ["changes_s"])["changes_s"]
            delays_s = delays_s + changes_s.list.to_array(len(_CHANGE_LEVELS)).to_numpy()
        scored = np.abs(_CHANGE_LEVELS[:, None] - LEVELS).argmin(axis=0)
        return events.with_columns(
            *(
                pl.Series(name, (delays_s < limit_s).mean(axis=1))
                for name, limit_s in self._thresholds_s.items()
            ),
            delay_quantiles_s=pl.Series(delays_s[:, scored]).arr.to_list(),
        )
