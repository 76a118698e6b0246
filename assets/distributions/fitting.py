"""Fits every family to each sample, ranks them by AIC, tests them and chooses one."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from assets.base.errors import KnockonError
from assets.distributions.cells import Cells, count_in_cells, detect_resolution_s
from assets.distributions.formulas import FAMILIES, Family
from assets.distributions.goodness import ks_test
from assets.distributions.likelihood import Estimate
from assets.distributions.mixtures import fit_mixtures
from assets.distributions.single_families import fit_single_families
from quality_checks.tables.fits import DISTRIBUTION_FITS

MIN_VALUES = 30
MIN_POSITIVE_VALUES = 15  # beside a mass at zero
SIGNIFICANCE = 0.05
_BATCH = 256
_TYPES = {"VARCHAR": pl.String, "BIGINT": pl.Int64, "DOUBLE": pl.Float64, "BOOLEAN": pl.Boolean}


@dataclass(frozen=True)
class Sample:
    """Values in seconds. `zero_mass` allows a point mass at zero; it lapses if any value is negative."""

    quantity: str
    group_key: str
    location: str | None
    values: np.ndarray
    resolution_s: float | None = None  # detected when not given
    zero_mass: bool = True


class _Group(NamedTuple):
    position: int
    sample: Sample
    cells: Cells
    signed: bool
    limits: dict[str, float]


def fit_samples(samples: Iterable[Sample], *, until_chosen: bool = False) -> pl.DataFrame:
    """The rows of distribution_fits, each group's best AIC first. A sample that is too small has none.

    `until_chosen` spares the tests, and the rows, of the families that rank after the chosen one.
    """
    groups = [group for position, sample in enumerate(samples) if (group := _prepare(position, sample))]
    rows: dict[int, list[dict[str, Any]]] = {}
    for signed in (False, True):
        alike = [group for group in groups if group.signed == signed]
        for start in range(0, len(alike), _BATCH):
            batch = alike[start : start + _BATCH]
            estimates = _estimates(Cells.stack([group.cells for group in batch]), signed=signed)
            for group, own in zip(batch, estimates, strict=True):
                rows[group.position] = _ranked(_rows(group, own), until_chosen)
    schema = {column.name: _TYPES[column.type] for column in DISTRIBUTION_FITS.columns}
    return pl.DataFrame([row for position in sorted(rows) for row in rows[position]], schema)


def _prepare(position: int, sample: Sample) -> _Group | None:
    values = np.asarray(sample.values, dtype=float)
    name = f"{sample.quantity} of {sample.group_key}"
    if not np.isfinite(values).all():
        raise KnockonError(f"Cannot fit the {name}: some values are missing or infinite.")
    if sample.resolution_s is not None and not 0 < sample.resolution_s < np.inf:
        raise KnockonError(f"Cannot fit the {name}: a resolution of {sample.resolution_s} s is not possible.")
    if len(values) < MIN_VALUES:
        return None
    # Zeros alone are a constant like any other.
    signed = bool(not sample.zero_mass or values.min() < 0 or values.max() == 0)
    fitted = values if signed else values[values > 0]
    if len(fitted) < MIN_POSITIVE_VALUES:
        return None
    # Zeros may be clipped values, off the others' lattice; but one positive value alone shows no lattice.
    resolution_s = sample.resolution_s or detect_resolution_s(fitted if np.ptp(fitted) else values)
    cells = count_in_cells(fitted, None if signed else len(values) - len(fitted), resolution_s)
    # KS says little about the far tails, so a family may reach only twice as far as the sample does.
    lowest, median, highest = np.quantile(values, (0, 0.5, 1))
    floor_s = 2 * lowest - median - resolution_s if signed else 0.0
    limits = {"floor_s": floor_s, "ceiling_s": 2 * highest - median + resolution_s}
    return _Group(position, sample, cells, signed, limits)


def _estimates(cells: Cells, *, signed: bool) -> list[dict[str, Estimate]]:
    """For each sample, by family."""
    single = fit_single_families(cells, signed=signed)
    estimates = [{name: fit.take(row) for name, fit in single.items()} for row in range(len(cells.counts))]
    for name, rows, fit in fit_mixtures(cells, signed=signed):
        for index, row in enumerate(rows):
            estimates[row][name] = fit.take(index)
    return estimates


def _rows(group: _Group, estimates: dict[str, Estimate]) -> Iterator[dict[str, Any]]:
    """The best AIC first."""
    counts, sizes = group.cells.counts, {name: _n_parameters(FAMILIES[name], group) for name in estimates}
    aic = {name: float(2 * sizes[name] - 2 * fit.log_likelihood) for name, fit in estimates.items()}
    for name in sorted(aic, key=aic.__getitem__):
        family, fit, n_parameters = FAMILIES[name], estimates[name], sizes[name]
        # Too few different values say nothing about a shape.
        if name != "degenerate" and n_parameters > np.count_nonzero(counts) - (np.count_nonzero(counts) == 1):
            continue
        statistic, p_value = ks_test(counts, fit.cdf, fit.sensitivity)
        parameters = dict(zip(family.parameter_names, fit.parameters, strict=True))
        parameters |= {"zero_mass": fit.zero_mass, "shift_s": fit.shift, **group.limits}
        yield {
            "quantity": group.sample.quantity,
            "group_key": group.sample.group_key,
            "location": group.sample.location,
            "family": name,
            "parameters": json.dumps({key: float(f"{value:.9g}") for key, value in parameters.items()}),
            "n": int(counts.sum()),
            "resolution_s": group.cells.resolution.item(),
            "n_parameters": n_parameters,
            "log_likelihood": float(fit.log_likelihood),
            "aic": aic[name],
            "ks_statistic": statistic,
            "ks_p_value": p_value,
            "rejected": bool(p_value <= SIGNIFICANCE),
        }


def _n_parameters(family: Family, group: _Group) -> int:
    shift_or_zero_mass = family.positive if group.signed else group.cells.counts[0] > 0
    return family.n_estimated + bool(shift_or_zero_mass)


def _ranked(tested: Iterator[dict[str, Any]], until_chosen: bool) -> list[dict[str, Any]]:
    rows = []
    for row in tested:
        rows.append(row)
        if until_chosen and not row["rejected"]:
            break
    chosen = next((row for row in rows if not row["rejected"]), rows[0])
    return [row | {"delta_aic": row["aic"] - rows[0]["aic"], "chosen": row is chosen} for row in rows]
