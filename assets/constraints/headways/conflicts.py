"""Decides which movements conflict: presumed from the layout, shown by the records, or declared."""

from itertools import permutations

import polars as pl

from assets.base.errors import suggestion
from assets.base.frames import first_that_applies, lookup
from assets.base.progress import log
from assets.constraints.chance import TOLERATED, is_refuted, is_shown
from assets.constraints.headways.evidence import CLOSE_S, NEAR_S, SOON_S
from assets.constraints.movements import IN_THEN_OUT, MOVEMENT, as_kinds, side
from assets.constraints.settings import Declaration, SingleTrack
from assets.constraints.single_track.ends import onto_single_track
from quality_checks.tables.headways import CONFLICTS, KIND

_PATTERN = pl.col("pattern")
_SAME_TRACK = pl.col("first_track").eq_missing(pl.col("second_track"))
_SAME_DIRECTION = pl.col("first_direction").eq_missing(pl.col("second_direction"))
_OPPOSED = (pl.col("first_direction") == pl.col("second_direction")).fill_null(False)
_ONE_PLATFORM = _SAME_TRACK & pl.col("first_track").is_not_null()
_FOLLOWING = (
    _SAME_TRACK & _SAME_DIRECTION & ((_PATTERN == "arrival-arrival") | ~_PATTERN.str.contains("arrival"))
)
_LEAVING_THEN_COMING = _ONE_PLATFORM & _PATTERN.is_in(["departure-arrival", "pass-arrival"])
_FROM_A_STAND = _ONE_PLATFORM & _PATTERN.is_in(["departure-arrival", "departure-pass"])


def _basis(**others: pl.Expr) -> pl.Expr:
    """The name of the first reason that applies."""
    return first_that_applies({"same_track": _FOLLOWING} | others)


def _all_pairs(movements: pl.DataFrame) -> pl.DataFrame:
    movements = movements.select(MOVEMENT).unique()
    index = movements.select("location").with_row_index()
    both = index.join(index, on="location")
    return as_kinds(movements[both["index"]], movements[both["index_right"]])


def _clearing(here: str, there: str) -> pl.Expr:
    """A train comes off the stretch from `there`, and another goes onto it."""
    from_there = pl.col("first_direction").eq_missing(pl.lit(there))
    # A pass is known by where it is heading, so one that heads elsewhere is taken to come from `there`.
    comes = pl.when(_PATTERN.str.starts_with("pass")).then(~from_there).otherwise(from_there)
    goes = pl.col("second_direction").eq_missing(pl.lit(there))
    return (pl.col("location") == here) & _PATTERN.is_in(IN_THEN_OUT) & comes & goes


def declared_as(declared: Declaration) -> pl.Expr:
    """Selects the kinds of conflict that a declaration is about."""
    if isinstance(declared, SingleTrack):
        return pl.any_horizontal(_clearing(here, there) for here, there in permutations(declared.between))
    given = {name: value for name in KIND if (value := getattr(declared, name)) is not None}
    return pl.all_horizontal(pl.col(name).eq_missing(pl.lit(value)) for name, value in given.items())


def _with_declared(pairs: pl.DataFrame, declarations: tuple[Declaration, ...]) -> pl.DataFrame:
    for declared in declarations:
        chosen = declared_as(declared)
        single_track = isinstance(declared, SingleTrack)
        # Where it speaks of conflicts already found, it does not also join a line's two directions.
        adds = single_track or pairs.filter(chosen & pl.col("basis").is_not_null()).is_empty()
        pairs = pairs.with_columns(
            basis=pl.when(chosen & adds).then(pl.lit("declared")).otherwise("basis"),
            occupies=pl.col("occupies") | (chosen & getattr(declared, "occupies", single_track)),
        )
    return pairs.drop_nulls("basis").select(CONFLICTS.column_names).sort(KIND)


def presumed_conflicts(
    movements: pl.DataFrame, stretches: pl.DataFrame, declarations: tuple[Declaration, ...]
) -> pl.DataFrame:
    """The conflicts among movements of which there are no records."""
    single_track = (
        _PATTERN.is_in(["arrival-departure", "arrival-pass"]) & _OPPOSED & onto_single_track(stretches)
    )
    basis = _basis(single_track=single_track, platform=_LEAVING_THEN_COMING & ~_OPPOSED)
    return _with_declared(
        _all_pairs(movements).with_columns(basis=basis, occupies=_FROM_A_STAND | single_track), declarations
    )


def _with_evidence(evidence: pl.DataFrame) -> pl.DataFrame:
    """Every pair of movements, with its counts, the reverse pair's, and the first movement's totals."""
    selves = evidence.filter(
        _SAME_TRACK
        & _SAME_DIRECTION
        & (side(evidence, "first")["event"] == side(evidence, "second")["event"])
    )
    totals = side(selves, "first").with_columns(selves["n_events"], selves["exposure_s"])
    pairs = lookup(_all_pairs(totals), evidence.drop("n_events", "exposure_s"), list(KIND))
    reverse = lookup(as_kinds(side(pairs, "second"), side(pairs, "first")), evidence, list(KIND))
    return pairs.with_columns(
        *lookup(side(pairs, "first"), totals, MOVEMENT).select("n_events", "exposure_s"),
        n_close_reversed=reverse["n_close"],
        n_near_reversed=reverse["n_near"],
    ).with_columns(pl.col("^n_.*$").fill_null(0))


def find_conflicts(
    evidence: pl.DataFrame, stretches: pl.DataFrame, declarations: tuple[Declaration, ...]
) -> pl.DataFrame:
    """Rows of `conflicts`, from `conflict_evidence` summed over all days, and from `single_tracks`."""
    close, near, overlapping = pl.col("n_close"), pl.col("n_near"), pl.col("n_overlapping")

    per_second = near / (NEAR_S - SOON_S)
    # A timetable can keep two movements apart on one side; it takes trains in both orders to show a hole.
    both_sides = pl.min_horizontal(near, "n_near_reversed") / (NEAR_S - SOON_S)
    crossing = is_shown(close + pl.col("n_close_reversed"), 2 * CLOSE_S * both_sides)
    mean_occupation_s = pl.col("exposure_s") / pl.col("n_events").clip(1)
    followed = close + pl.col("n_soon") + near
    overlaps_by_chance = mean_occupation_s * followed / NEAR_S
    shared = is_refuted(overlapping, overlaps_by_chance)
    platform = _LEAVING_THEN_COMING & pl.when(_OPPOSED).then(crossing).otherwise(
        ~is_refuted(
            close + overlapping * _FROM_A_STAND, (CLOSE_S + mean_occupation_s * _FROM_A_STAND) * per_second
        )
    )
    # A platform can be ready for the next train sooner than would count as close.
    platform |= _FROM_A_STAND & ~_OPPOSED & is_shown(overlapping, overlaps_by_chance)
    opposed = pl.col("n_opposed") >= (1 - TOLERATED) * followed
    # A pass is known by where it is heading, so only its followers show where it came from.
    comes_off = pl.when(_PATTERN.str.starts_with("pass")).then(opposed & ~_OPPOSED).otherwise(_OPPOSED)
    single_track = _PATTERN.is_in(IN_THEN_OUT) & comes_off & onto_single_track(stretches)
    # On one platform, an arrival and the next train's departure are kept apart by the other conflicts.
    implied = _ONE_PLATFORM & _PATTERN.str.contains("arrival") & ~_OPPOSED
    basis = _basis(single_track=single_track, platform=platform, crossing=crossing & ~implied)
    pairs = _with_evidence(evidence).with_columns(
        basis=basis, occupies=single_track | (_FROM_A_STAND & ~shared)
    )
    known = pairs["location"].unique()
    for declared in declarations:
        if pairs.filter(declared_as(declared)).is_empty():
            places = declared.between if isinstance(declared, SingleTrack) else (declared.location,)
            hint = "".join(suggestion(place, known) for place in places if place not in known)
            log.warning(
                "No movement in the records matches the conflict declared at %s.%s", " - ".join(places), hint
            )
    return _with_declared(pairs, declarations)
