"""Delays taken apart: what arose on its own, and what one train passed to another."""

from quality_checks.schema import (
    CATEGORY,
    LINE,
    LOCATION,
    SEQUENCE,
    SERVICE_DATE,
    TRAIN,
    Column,
    Table,
    count,
    flag,
    number,
    share,
    text,
)

KIND = text("kind", "How the train comes to the event.", one_of=("entry", "run", "dwell"))
CAUSES = ("headway", "platform", "single_track", "turnaround", "connection")
PROCESS = text("process", "The particular entry, run or dwell, by name.")

PROCESS_TIMES = Table(
    "process_times",
    "a run or dwell, for one line or for all, with the time that it usually needs",
    (
        PROCESS,
        KIND,
        LOCATION,
        text("line", "NULL in the row for all lines.", nullable=True),
        count("n", "Times that it was measured."),
        number("fast_s", "The usual fast pace: the 5th percentile. Planned time beyond it is supplement."),
        number("median_s", "The median time taken."),
        number("planned_s", "The mean planned time."),
    ),
    key=("process", "line"),
)

PRIMARY_DELAYS = Table(
    "primary_delays",
    "an entry, run or dwell of a train that has actual times",
    (
        SERVICE_DATE,
        TRAIN,
        SEQUENCE,
        LOCATION,
        KIND,
        PROCESS,
        CATEGORY,
        LINE,
        text("track", "The track of the event that ends it.", nullable=True),
        Column("hour", "TINYINT", "The local hour of that event's planned time.", between=(0, 23)),
        number(
            "lateness_s",
            "The delay that the event would have had at the usual fast pace; for an entry, its vehicle's.",
        ),
        number("excess_s", "The event's delay minus lateness_s: time lost, or spent waiting. Signed."),
        flag("hindered", "Whether it would have had to wait for another train, had it lost no time itself."),
        flag("measured", "False if a missing actual time was bridged by carrying the delay forward."),
        number(
            "primary_delay_s",
            "excess_s less held_s, at least 0. NULL if hindered, not measured, or waiting for the departure"
            " time or the vehicle.",
            nullable=True,
            minimum=0,
        ),
        number("held_s", "The part of excess_s spent waiting for another train.", nullable=True, minimum=0),
        number(
            "vehicle_s",
            "How long after an entry's planned time its vehicle was ready. Signed.",
            nullable=True,
        ),
    ),
    key=("service_date", "train", "sequence"),
)

KNOCK_ON_DELAYS = Table(
    "knock_on_delays",
    "a delay that one train passed to another",
    (
        SERVICE_DATE,
        LOCATION,
        text("causing_train", "The train that was in the way, or was waited for."),
        text("affected_train", "The train that it held."),
        Column("affected_sequence", "BIGINT", "The event that was held."),
        text("pattern", "The two events in conflict."),
        Column("hour", "TINYINT", "The local hour of the held event's planned time.", between=(0, 23)),
        text("causing_line", "The causing train's line.", nullable=True),
        text("affected_line", "The affected train's line.", nullable=True),
        number("knock_on_s", "The lateness added.", minimum=0),
        text("origin_train", "The first cause: the train at the head of the chain, late on its own account."),
        text("origin_location", "Where that train first passed its delay on in this chain."),
        count("depth", "1 if the causing train is the first cause, 2 if it was held by it, and so on."),
        text(
            "cause",
            "What the train waited for longest; NULL only until an older database is refreshed.",
            nullable=True,
            one_of=CAUSES,
        ),
    ),
    key=("service_date", "affected_train", "affected_sequence"),
)

WORST_PLACES = Table(
    "worst_places",
    "a location, with the knock-on delay that arose there; the worst first",
    (
        LOCATION,
        count("n_delays", "Knock-on delays."),
        number("knock_on_min_per_day", "Their sum, over the days that have records."),
        share("share_of_total", "The location's part of all knock-on delay."),
    ),
    view_sql="""
        SELECT location, count(*), sum(knock_on_s) / 60 / (SELECT count(*) FROM service_days) AS per_day,
               sum(knock_on_s) / sum(sum(knock_on_s)) OVER ()
        FROM knock_on_delays GROUP BY location ORDER BY per_day DESC
    """,
)

WORST_TRAINS = Table(
    "worst_trains",
    "a train, with the knock-on delay that it caused and suffered; the worst first cause first",
    (
        TRAIN,
        number("originated_min", "All knock-on delay in the chains that it started."),
        number("caused_min", "What it passed on directly."),
        number("suffered_min", "What it received."),
        count("n_days", "Days on which it was involved."),
    ),
    view_sql="""
        SELECT train, coalesce(sum(knock_on_s) FILTER (role = 'origin_train'), 0) / 60 AS originated,
               coalesce(sum(knock_on_s) FILTER (role = 'causing_train'), 0) / 60,
               coalesce(sum(knock_on_s) FILTER (role = 'affected_train'), 0) / 60,
               count(DISTINCT service_date)
        FROM knock_on_delays UNPIVOT (train FOR role IN (origin_train, causing_train, affected_train))
        GROUP BY train ORDER BY originated DESC
    """,
)
