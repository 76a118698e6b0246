"""Histograms of primary delays and buffers, with the families fitted to them."""

from datetime import date
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from assets.distributions.families import FittedDistribution
from assets.distributions.fitting import Sample
from assets.model.samples import buffer_samples, primary_delay_samples
from assets.timetables.typical_day import typical_day
from assets.warehouse.database import Warehouse
from quality_checks.tables.fits import DISTRIBUTION_FITS

_GROUP = ("quantity", "group_key", "location")
_QUANTITIES = pl.Enum(["run", "dwell", "entry", "buffer"])
_PER_QUANTITY = 8
_FAMILIES_LISTED, _FAMILIES_DRAWN = 6, 3
_BIN_WIDTHS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 1800, 3600)
_MOST_BINS = 50
_SHOWN_LEVEL = 0.98
_NAMES = {
    "birnbaum_saunders": "Birnbaum-Saunders",
    "generalised_pareto": "Generalised Pareto",
    "gev": "Extreme value",
    "inverse_gaussian": "Inverse Gaussian",
    "student_t": "Student's t",
}


def bin_edges_s(values: np.ndarray, resolution_s: float, *, without_zeros: bool) -> np.ndarray:
    """Edges half-way between the clock's ticks, with as many ticks in every bin. The far tail is left off."""
    drawn = values[values > 0] if without_zeros else values
    lowest, highest = drawn.min(), np.quantile(drawn, _SHOWN_LEVEL)
    wanted_s = min((highest - lowest) / min(_MOST_BINS, 2 * np.sqrt(len(drawn))), _BIN_WIDTHS_S[-1])
    round_s = next(width_s for width_s in _BIN_WIDTHS_S if width_s >= wanted_s)
    width_s = resolution_s * np.ceil(round_s / resolution_s)
    return lowest - resolution_s / 2 + width_s * np.arange((highest - lowest + resolution_s) // width_s + 2)


def family_name(family: str) -> str:
    component, _, size = family.partition("_mixture_")
    if size:
        return f"Mixture of {size} {component}s"
    return _NAMES.get(family) or family.replace("_", " ").capitalize()


def _view(sample: Sample, fits: pl.DataFrame) -> dict[str, Any]:
    # Mixtures of different sizes look alike, and would crowd out the single families.
    best_of_its_kind = pl.col("family").str.replace(r"_\d+$", "").is_first_distinct()
    listed = fits.sort(~pl.col("chosen"), "aic").filter(best_of_its_kind).head(_FAMILIES_LISTED)
    families: list[dict[str, Any]] = [fit | {"name": family_name(fit["family"])} for fit in listed.to_dicts()]
    values = sample.values
    # Trains that lose no time would dwarf the rest, so they are given as a figure.
    without_zeros = bool(sample.zero_mass and values.min() == 0 and values.max() > 0)
    edges_s = bin_edges_s(values, families[0]["resolution_s"], without_zeros=without_zeros)
    edges_s = edges_s.clip(1e-3) if without_zeros else edges_s
    curves = [
        pl.DataFrame(
            {
                "family": fit["name"],
                "value_s": (edges_s[1:] + edges_s[:-1]) / 2,
                "share": np.diff(FittedDistribution.from_row(fit["family"], fit["parameters"]).cdf(edges_s)),
            }
        )
        for fit in families[:_FAMILIES_DRAWN]
    ]
    shares = np.histogram(values, edges_s)[0] / len(values)
    return {
        "quantity": sample.quantity,
        "name": sample.group_key,
        "n": len(values),
        "zero_share": np.mean(values == 0) if without_zeros else 0,
        "beyond_share": np.mean(values > edges_s[-1]),
        "families": families,
        "bars": pl.DataFrame({"from_s": edges_s[:-1], "to_s": edges_s[1:], "share": shares}),
        "curves": pl.concat(curves),
    }


def fits(warehouse: Warehouse, days: list[date]) -> dict[str, Any] | None:
    """The largest groups of each quantity."""
    every = warehouse.read(DISTRIBUTION_FITS)
    chosen = every.filter("chosen")
    if chosen.is_empty():
        return None
    shown = (
        chosen.filter(pl.col("family") != "degenerate")
        .sort(pl.col("quantity").cast(_QUANTITIES, strict=False), -pl.col("n"), "group_key", nulls_last=True)
        .filter(pl.int_range(pl.len()).over("quantity") < _PER_QUANTITY)
        .select(_GROUP)
    )
    groups = every.join(shown, on=_GROUP, how="semi", nulls_equal=True).partition_by(_GROUP, as_dict=True)
    samples = chain(primary_delay_samples(warehouse, days), buffer_samples(warehouse, typical_day(warehouse)))
    views = {
        key: _view(sample, groups[key])
        for sample in samples
        if (key := (sample.quantity, sample.group_key, sample.location)) in groups
    }
    return {
        "n_groups": len(chosen),
        "n_passing": (~chosen["rejected"]).sum(),
        "views": [views[key] for key in shown.rows() if key in views],
    }
