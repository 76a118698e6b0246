"""Fits Zinser's four kinds of disruption to the faults found in the history, and to what remains."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl
import scipy  # Loads scipy.stats on first use, which spares every other command.

from assets.base.errors import KnockonError
from assets.records.history import HistorySettings, history_days
from assets.scenarios.disruptions.incidents import PLACE, Faults, find_faults
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from quality_checks.tables.disruptions import DISRUPTION_FITS

# A place with fewer incidents has its own rate, but the durations and delays of the whole railway.
_LEAST_OWN_INCIDENTS = 5
_MOST_SEVERITIES = 8
# Smaller losses drown in ordinary running noise, so all that is known of them is that they are small.
_RESOLVED_S = 10
_SHAPES = (0.2, 1000.0)
_LEAST_ENTRIES = 30

_ORDINARY = """
    SELECT kind, location, count(*) AS n_all, count(*) FILTER (fault IS NULL) AS n,
           avg(excess_s) FILTER (fault IS NULL) AS mean_s,
           coalesce(stddev(excess_s) FILTER (fault IS NULL), 0) AS sigma_s,
           list(excess_s ORDER BY excess_s) FILTER (kind = 'entry' AND excess_s > 0) AS late_s
    FROM primary_delays
    LEFT JOIN (SELECT DISTINCT *, true AS fault FROM faults) USING (service_date, train, sequence)
    WHERE measured AND NOT hindered AND service_date IN (SELECT unnest(?::DATE[])) GROUP BY ALL ORDER BY ALL
"""


def fit_weibull(values: Array, at_most: Array | None = None) -> tuple[float, float]:
    """Shape and scale. Where `at_most` is set, the true value is only known to be no larger."""
    at_most = np.zeros(len(values), bool) if at_most is None or at_most.all() else at_most
    exact = values[~at_most]
    if np.ptp(exact) < 1e-3 * exact.mean():
        return _SHAPES[1], float(exact.mean())
    data = scipy.stats.CensoredData.left_censored(values, at_most)
    with np.errstate(all="ignore"):
        shape, _, scale = scipy.stats.weibull_min.fit(
            data, 1.28 / np.log(exact).std(), floc=0, scale=exact.mean()
        )
    return float(np.clip(shape, *_SHAPES)), float(scale)


def _durations_and_delays(incidents: pl.DataFrame) -> dict[str, Any]:
    log_duration = np.log(np.maximum((incidents["ended_s"] - incidents["began_s"]).to_numpy(), 1))
    measured = incidents.drop_nulls("severity_s").with_columns(pl.col("severity_s").clip(_RESOLVED_S))
    trains = measured.select("lost_s", "held", "severity_s").explode("lost_s", "held")
    lost_s = trains["lost_s"].clip(_RESOLVED_S).to_numpy()
    # A train that the one ahead held would have lost that much anyway, which hides its own delay.
    at_most = (trains["held"] | (trains["lost_s"] < _RESOLVED_S)).to_numpy()
    shape, scale_s = fit_weibull(lost_s, at_most)
    shape_within, level = fit_weibull(lost_s / trains["severity_s"].to_numpy(), at_most)
    level = scipy.stats.weibull_min.mean(shape_within, scale=level)
    n_groups = min(len(measured), _MOST_SEVERITIES)
    groups_s = np.repeat(measured["severity_s"].sort().to_numpy(), n_groups).reshape(n_groups, -1)
    return {
        "median_duration_s": np.exp(log_duration.mean()),
        "duration_sigma": log_duration.std(),
        "shape": shape,
        "scale_s": scale_s,
        "severities_s": (level * groups_s.mean(axis=1)).round(1).tolist(),
        "shape_within": shape_within,
    }


def _infrastructure_rows(incidents: pl.DataFrame, n_days: int) -> list[dict[str, Any]]:
    if incidents["severity_s"].is_null().all():
        return []
    pooled, rows = _durations_and_delays(incidents), []
    for (origin, to, track), own in incidents.group_by(PLACE, maintain_order=True):
        enough = own["severity_s"].count() >= _LEAST_OWN_INCIDENTS
        place = {"kind": "infrastructure_fault", "from_location": origin, "location": to, "track": track}
        rate = {"n": len(own), "per_day": len(own) / n_days}
        rows.append(place | rate | (_durations_and_delays(own) if enough else pooled))
    return rows


def _train_fault_rows(faults: pl.DataFrame, ordinary: pl.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for (kind,), alike in faults.sort("kind", "lost_s").group_by("kind", maintain_order=True):
        shape, scale_s = fit_weibull(alike["lost_s"].to_numpy())
        places = alike.group_by("location").len().join(ordinary.filter(kind=kind), on="location")
        rows += [
            {"kind": f"{kind}_fault", "location": location, "n": n, "probability": n / n_all}
            | {"shape": shape, "scale_s": scale_s}
            for location, n, n_all in places.select("location", "len", "n_all").iter_rows()
        ]
    return rows


def _ordinary_rows(ordinary: pl.DataFrame) -> list[dict[str, Any]]:
    noise = ordinary.filter(pl.col("n") > 0, kind="run").with_columns(kind=pl.lit("running_noise"))
    rows = noise.select("kind", "location", "n", "mean_s", "sigma_s").to_dicts()
    for place in ordinary.filter(pl.col("late_s").list.len() >= _LEAST_ENTRIES).iter_rows(named=True):
        n_late, (shape, scale_s) = len(place["late_s"]), fit_weibull(np.array(place["late_s"]))
        rows.append(
            {
                "kind": "entry_delay",
                "location": place["location"],
                "n": n_late,
                "probability": n_late / place["n"],
            }
            | {"shape": shape, "scale_s": scale_s}
        )
    return rows


def _fits(warehouse: Warehouse, faults: Faults, days: list[date]) -> pl.DataFrame:
    ordinary = warehouse.frame(_ORDINARY, [days], faults=faults.events)
    rows = [
        *_infrastructure_rows(faults.incidents, len(days)),
        *_train_fault_rows(faults.train_faults, ordinary),
        *_ordinary_rows(ordinary),
    ]
    return pl.DataFrame(rows, warehouse.read(DISRUPTION_FITS).schema).sort(DISRUPTION_FITS.key)


def fit_disruptions(warehouse: Warehouse, settings: HistorySettings) -> tuple[Faults, pl.DataFrame]:
    """The faults in the model's history, and the rows of `disruption_fits`."""
    days = history_days(warehouse, settings)
    if not days:
        raise KnockonError("Disruptions are fitted to actual times, and the records have none.")
    faults = find_faults(warehouse, days)
    return faults, _fits(warehouse, faults, days)
