"""What is kept from one refresh to the next."""

from quality_checks.schema import Column, Table, count, number, share, text

RECENT_DAYS = 28

REFRESH_HISTORY = Table(
    "refresh_history",
    "a published refresh, with its headline figures",
    (
        Column("refreshed_at", "TIMESTAMPTZ", "When it was made."),
        text("release", "The version of knockon that made it."),
        Column("last_day", "DATE", "The latest service day in the records."),
        count("n_days", "Service days in the records."),
        count("n_events", "Events in the records."),
        share(
            "observed_within_3min", f"Punctuality over the last {RECENT_DAYS} days recorded.", nullable=True
        ),
        share("forecast_within_3min", "Punctuality in the forecast `typical`.", nullable=True),
        number("forecast_mean_delay_s", "Its mean delay.", nullable=True, minimum=0),
        share("knock_on_share", "The part of that which other trains cause.", nullable=True),
        number("crps_s", "The backtest's score; see backtest_scores.", nullable=True, minimum=0),
        number("crps_ratio", "The same over that of each train's own history.", nullable=True, minimum=0),
        number("punctuality_error_points", "The backtest's error by place.", nullable=True, minimum=0),
        share("days_in_80_band", "Held-out days within their forecast band.", nullable=True),
        Column("warnings", "VARCHAR[]", "The freshness, drift and disk checks that warned."),
    ),
    may_be_empty=False,
)
