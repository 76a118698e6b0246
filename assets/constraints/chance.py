"""The one test by which records show a constraint: chance would often have broken it, and trains did not."""

from typing import Any

import polars as pl

# Chance alone must have broken it this often...
_EXPECTED = 15
# ...and trains no more than this share of that, which wrong timestamps can explain.
TOLERATED = 0.1
_TO_REFUTE = 3
# Where the best of many rules was picked, it takes this many times the evidence.
_SEARCHED = 2


def is_shown(broken: Any, by_chance: Any, tolerated: float = TOLERATED) -> Any:
    """Takes counts as numbers, arrays or expressions."""
    return (by_chance >= _EXPECTED) & (broken <= tolerated * by_chance)


def is_shown_by_search(broken: Any, by_chance: Any, tolerated: float = TOLERATED) -> Any:
    return is_shown(broken / _SEARCHED, by_chance / _SEARCHED, tolerated)


def is_refuted(broken: Any, by_chance: Any, tolerated: float = TOLERATED) -> Any:
    return (broken >= _TO_REFUTE) & (broken > tolerated * by_chance)


def of_another(values: pl.Expr, *alike: str) -> pl.Expr:
    """Each row gets the value of the like one before it, and the first that of the last."""
    return values.shift(fill_value=values.last()).over(alike)
