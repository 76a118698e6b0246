"""How groups of trains differ within a process, shrunk by how well such differences last.

Levels run from coarse to fine, each explaining what the ones before left. How far a level is trusted comes
from the history itself: from how well its groups in the earlier half predict the same groups in the later.
"""

import numpy as np
import polars as pl

from assets.base.frames import numbered
from assets.model.observations import Observations
from propagation.base.arrays import Array

LEVELS = {
    "process": [],
    "weekend": ["weekend"],
    "track": ["track"],
    "category": ["category"],
    "line": ["line"],
    "hour": ["hour", "weekend"],
    "line and hour": ["line", "hour", "weekend"],
    # With the hour, a number given to another train in a new timetable does not inherit the old one's record.
    "train": ["train", "hour", "weekend"],
}
_LEAST_GROUPS = 8
# In fewer days, one incident would pass for a bad hour in every process at once.
_LEAST_DAYS_FOR_HOURS = 5
_PRIOR_VARIANCE = 0.01
_CLEAR_SIGMAS = 2


def member(level: str) -> pl.Expr:
    parts = [pl.col(name).cast(pl.String).fill_null("") for name in LEVELS[level]]
    return pl.concat_str([pl.lit(""), *parts], separator="\t")


def _shrunk(
    group: Array, kind: Array, weight: Array, weight_squared: Array, total: Array, noise: float
) -> Array:
    """Each group's lasting effect. The sums are (2, profiles): the earlier and the later half of the days."""
    n_groups = group.max() + 1
    mass, mass_squared, sums = (
        np.array([np.bincount(group, half, n_groups) for half in values])
        for values in (weight, weight_squared, total)
    )
    tiny = 1e-12
    means, errors = sums / (mass + tiny), noise * mass_squared / (mass**2 + tiny)
    group_kind = np.zeros(n_groups, int)
    group_kind[group] = kind
    lasting, passing = np.full(n_groups, _PRIOR_VARIANCE), np.full(n_groups, _PRIOR_VARIANCE)
    for one in np.unique(kind):
        seen = (group_kind == one) & (mass > 0).all(axis=0)
        if seen.sum() >= _LEAST_GROUPS:
            trust = 1 / (errors[:, seen] + 0.05).prod(axis=0)
            shared = max(np.average(means[0, seen] * means[1, seen], weights=trust), 0)
            whole = np.average((means**2 - errors)[:, seen].mean(axis=0), weights=trust)
            lasting[group_kind == one], passing[group_kind == one] = shared, max(whole - shared, 0)
    whole_mass = mass.sum(axis=0) + tiny
    error = (noise * mass_squared.sum(axis=0) + passing * (mass**2).sum(axis=0)) / whole_mass**2
    mean = sums.sum(axis=0) / whole_mass
    # Most groups are alike and a few are far out, such as trains from abroad. Those are believed.
    lasting = np.maximum(lasting, mean**2 - _CLEAR_SIGMAS**2 * error)
    return mean * lasting / (lasting + error + tiny)


def fit_effects(observations: Observations, scores: Array) -> tuple[pl.DataFrame, Array, Array]:
    """Rows of `group_effects`, and the mean and the spread of each profile's scores."""
    profiles, weight = observations.profiles, observations.weight
    slot = observations.profile + len(profiles) * (observations.day >= len(observations.days) // 2)

    def summed(values: Array) -> Array:
        return np.bincount(slot, values, 2 * len(profiles)).reshape(2, -1)

    mass, mass_squared = summed(weight), summed(weight**2)
    kind = numbered(profiles, ["kind"])[1]
    levels = {
        name: numbered(profiles.with_columns(member=member(name)), ["process", "member"]) for name in LEVELS
    }

    def level_by_level(values: Array, *, in_proportion: bool) -> tuple[list[Array], Array]:
        total = summed(weight * values)
        own_mass = mass.sum(axis=0)
        freedom = own_mass.sum() - (mass_squared.sum(axis=0) / own_mass).sum()
        within = weight @ values.astype(float) ** 2 - (total.sum(axis=0) ** 2 / own_mass).sum()
        noise = within / freedom if freedom > 1 and within > 1e-6 else 1.0
        explained, effects = np.zeros(len(profiles)), []
        for name, (_, group) in levels.items():
            left = total / np.exp(explained) - mass if in_proportion else total - mass * explained
            effect = _shrunk(group, kind, mass, mass_squared, left, noise)
            effect *= "hour" not in LEVELS[name] or len(observations.days) >= _LEAST_DAYS_FOR_HOURS
            effects.append(np.log1p(np.maximum(effect, -0.9)) if in_proportion else effect)
            explained = explained + effects[-1][group]
        return effects, explained

    shifts, mean = level_by_level(scores, in_proportion=False)
    # The mean absolute residual of a normal score is sqrt(2 / pi) of its spread.
    size = np.abs(scores - mean[observations.profile].astype(np.float32)) * np.float32(np.sqrt(np.pi / 2))
    widenings, widening = level_by_level(size, in_proportion=True)
    rows = pl.concat(
        groups.select("process", "member", level=pl.lit(name), shift=shift, log_spread=log_spread)
        for (name, (groups, _)), shift, log_spread in zip(levels.items(), shifts, widenings, strict=True)
    )
    return rows, mean, np.exp(widening)


def _key(level: pl.Expr, name: pl.Expr) -> pl.Expr:
    return pl.concat_str(level, "process", name, separator="\t").hash()


def by_key(effects: pl.DataFrame) -> pl.DataFrame:
    """For `summed_effects`: a search among hashes is far quicker than a join for each level and day."""
    return effects.select("shift", "log_spread", key=_key(pl.col("level"), pl.col("member"))).sort("key")


def summed_effects(events: pl.DataFrame, effects: pl.DataFrame) -> pl.DataFrame:
    """Each event's `mean` and `spread`, and whether its train and its line are `known` in its process."""
    wanted = events.select(_key(pl.lit(name), member(name)).alias(name) for name in LEVELS).to_numpy()
    shift, log_spread, key = (
        np.append(column, np.zeros(1, column.dtype)) for column in map(np.asarray, effects)
    )
    row = np.searchsorted(key[:-1], wanted)
    is_known = (key[row] == wanted) & (row < len(effects))
    return pl.DataFrame(
        {
            "mean": (shift[row] * is_known).sum(axis=1),
            "spread": np.exp((log_spread[row] * is_known).sum(axis=1)),
            **{f"{name}_known": is_known[:, list(LEVELS).index(name)] for name in ("train", "line")},
        }
    )
