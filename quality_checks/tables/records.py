"""The records as loaded."""

from quality_checks.schema import (
    BLOCK,
    CATEGORY,
    EVENT,
    LINE,
    LOCATION,
    PLANNED,
    PLANNED_TRACK,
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
        BLOCK,
        PLANNED_TRACK,
    ),
    key=("service_date", "train", "sequence"),
    may_be_empty=False,
)

_SOURCE = text("source", "The file, followed by the archive member or the sheet if there is one.")
_ROW = count("row", "The row in that file, as a spreadsheet would number it.")
_DETAIL = text("detail", "The value at fault, or the train.", nullable=True)

REJECTED_RECORDS = Table(
    "rejected_records",
    "an input row set aside",
    (_SOURCE, _ROW, text("reason", "The rule that it breaks."), _DETAIL),
)

AMENDED_RECORDS = Table(
    "amended_records",
    "a change made to an input row in order to keep it",
    (_SOURCE, _ROW, text("reason", "What was wrong, and what was done."), _DETAIL),
)

SOURCE_FILES = Table(
    "source_files",
    "an input file, as it was when last read",
    (
        text("source", "The file's path."),
        text("status", "A copy has the same content as a loaded file.", one_of=("loaded", "copy", "failed")),
        text("error", "Why it could not be read.", nullable=True),
        text("format", "The layout that it was read as.", nullable=True),
        count("n_rows", "Rows read: the sum of the next four columns."),
        count("n_stored", "Rows that gave a new event."),
        count("n_corrections", "Rows that replaced an earlier version of their event."),
        count("n_duplicates", "Rows that said what was already known."),
        count("n_set_aside", "Rows in rejected_records."),
        count("load_order", "Where two files differ, the higher one holds."),
        text("sha256", "The hash of its content.", nullable=True),
        text("stamp", "Its size and modification time, which spare the inbox from being hashed again."),
        text("options", "The reading options, as JSON."),
        count("format_version", "The database format that it was read for; empty for 1.", nullable=True),
    ),
    key=("source",),
)

SOURCE_DAYS = Table(
    "source_days",
    "a service day that a version of a file has records for",
    (text("source", "The file's path."), text("sha256", "The hash of that version."), SERVICE_DATE),
    key=("source", "sha256", "service_date"),
    internal=True,
)
