"""The records as loaded."""

from quality_checks.schema import (
    CATEGORY,
    EVENT,
    LINE,
    LOCATION,
    PLANNED,
    SEQUENCE,
    SERVICE_DATE,
    TRACK,
    TRAIN,
    Column,
    Table,
    count,
    flag,
    number,
    text,
)

EVENTS = Table(
    "events",
    "a train event",
    (
        SERVICE_DATE,
        TRAIN,
        SEQUENCE,
        LOCATION,
        EVENT,
        TRACK,
        CATEGORY,
        LINE,
        PLANNED,
        Column("actual", "TIMESTAMPTZ", "The time measured.", nullable=True),
        number("delay_s", "Actual minus planned time; negative when early.", nullable=True),
        flag("cancelled", "Whether the event was cancelled."),
    ),
    key=("service_date", "train", "sequence"),
    may_be_empty=False,
)

REJECTED_RECORDS = Table(
    "rejected_records",
    "an input row set aside",
    (
        text("source", "The file."),
        count("row", "The row in that file."),
        text("reason", "The rule that it breaks."),
    ),
)
