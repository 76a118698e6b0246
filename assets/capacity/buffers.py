"""The buffer distributions that a section is rated with, each with the columns that name it."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from assets.capacity.traffic import Traffic
from assets.distributions.families import FittedDistribution
from assets.distributions.fitting import Sample, fit_samples
from assets.model.samples import buffer_group
from propagation import capacity
from propagation.capacity import Shape
from quality_checks.tables.headways import KIND

Fits = dict[str, dict[str, Any]]  # rows of distribution_fits, by group_key
_FIT_COLUMNS = {"fitted_group_key": "group_key", "fitted_family": "family", "fitted_rejected": "rejected"}


def _shape(fit: dict[str, Any]) -> Shape:
    fitted = FittedDistribution.from_row(fit["family"], fit["parameters"])
    # Trains planned nose to tail show no spread that could be stretched.
    return capacity.scaled(fitted.quantile) if fitted.quantile(0.999) > 0 else capacity.degenerate()


def timetabled_buffers(traffics: list[Traffic]) -> Iterator[tuple[Shape, dict[str, Any]]]:
    """Each section's own, smoothed by a family where one passes. Clock-face timetables often leave none."""
    samples = (Sample("buffer", each.facts["section"], None, each.buffers_s) for each in traffics)
    passing = fit_samples(samples, until_chosen=True).filter(chosen=True, rejected=False)
    fits = passing.rows_by_key("group_key", named=True, include_key=True, unique=True)
    for traffic in traffics:
        if fit := fits.get(traffic.facts["section"]):
            yield _shape(fit), {"buffer_family": fit["family"], "buffer_parameters": fit["parameters"]}
        else:
            shape = (
                capacity.empirical(traffic.buffers_s) if traffic.buffers_s.any() else capacity.degenerate()
            )
            yield shape, {"buffer_family": "empirical", "buffer_parameters": None}


def stored_buffers(traffic: Traffic, fits: Fits) -> tuple[Shape | None, dict[str, Any]]:
    """Of the chosen buffer `fits`, that of the kind of conflict that most often decides the headway."""
    kinds = traffic.deciding.group_by(KIND).len().sort(-pl.col("len").cast(pl.Int64), *KIND)
    for kind in kinds.select(KIND).iter_rows():
        if fit := fits.get(buffer_group(*kind)):
            return _shape(fit), {column: fit[source] for column, source in _FIT_COLUMNS.items()}
    return None, dict.fromkeys(_FIT_COLUMNS)
