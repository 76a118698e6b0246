"""Applies the row rules, and reports what they find by row."""

import polars as pl

from assets.records.reading.mapping import LABELS
from quality_checks.row_rules import UNUSABLE_EVENT, Reason, first_broken

_FINDINGS = pl.Schema({"row": pl.Int64, "reason": pl.String, "detail": pl.String, "set_aside": pl.Boolean})
_DETAIL_CHARACTERS = 200


def finding(rows: pl.DataFrame, reason: pl.Expr | str, detail: pl.Expr, *, set_aside: bool) -> pl.DataFrame:
    return rows.select(
        "row",
        reason=pl.lit(str(reason)) if isinstance(reason, str) else reason,
        detail=detail.cast(pl.String).str.head(_DETAIL_CHARACTERS),
        set_aside=set_aside,
    ).cast(_FINDINGS)


def apply_rules(fields: pl.DataFrame, typed: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The usable events, and the findings. A row is set aside only if none of its events is usable."""
    rule = typed.select(first_broken(UNUSABLE_EVENT)).to_series()
    reasons = pl.Series([broken.reason.value for broken in UNUSABLE_EVENT]).gather(rule)
    if fields["short"].any():
        # A time among the names shows that the missing field was not at the end.
        names = pl.col("train", "location", *LABELS).cast(pl.String)
        shifted = pl.col("short") & pl.any_horizontal(names.str.contains(r"\d:\d\d")).fill_null(False)
        reasons = fields.select(
            pl.when(shifted).then(pl.lit(Reason.DAMAGED.value)).otherwise(reasons)
        ).to_series()
    usable = reasons.is_null()
    shown = pl.coalesce(
        pl.when(pl.col("rule") == place).then(pl.col(broken.shows).cast(pl.String))
        for place, broken in enumerate(UNUSABLE_EVENT)
    )
    faulty = fields.with_columns(rule=rule, reason=reasons).filter(~usable)
    in_part = pl.col("row").is_in(typed["row"].filter(usable).implode())
    left_out = pl.format("{} left out: {}", "event", "reason")
    unreadable = typed.select(
        (pl.col("actual_given") & pl.col("actual_wall").is_null())
        | (~pl.col("actual_given") & pl.col("delay_s_given") & pl.col("delay_s").is_null())
    ).to_series()
    measurement = pl.coalesce(
        pl.col("actual").cast(pl.String).replace("", None), pl.col("delay_s").cast(pl.String)
    )
    findings = [
        finding(fields.filter(usable & unreadable), Reason.UNREADABLE_ACTUAL, measurement, set_aside=False),
        finding(fields.filter(usable & fields["short"]), Reason.SHORT_ROW, pl.col("train"), set_aside=False),
    ]
    if not faulty.is_empty():
        lost = faulty.filter(~in_part).unique("row", keep="first", maintain_order=True)
        findings.append(finding(lost, pl.col("reason"), shown, set_aside=True))
        findings.append(finding(faulty.filter(in_part), left_out, shown, set_aside=False))
    return typed.filter(usable), pl.concat(findings)
