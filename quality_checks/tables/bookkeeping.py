"""What the warehouse records about itself."""

from quality_checks.schema import SERVICE_DATE, Table, count, text

PROPERTIES = Table(
    "knockon_properties",
    "a fact about this database, such as its format version or time zone",
    (text("name", "Which fact."), text("value", "Its value.")),
    key=("name",),
)

SERVICE_DAYS = Table(
    "service_days",
    "a day with records",
    (
        SERVICE_DATE,
        count("n_trains", "Trains in the day's records."),
        count("n_events", "Events in the day's records."),
        count("n_measured", "Events that have an actual time and were not cancelled."),
        count("n_cancelled", "Cancelled events."),
        text("checksum", "Changes whenever one of the day's events does."),
    ),
    key=("service_date",),
)

DERIVED_DAYS = Table(
    "derived_days",
    "a day that a table has been derived for",
    (
        text("table_name", "The derived table."),
        SERVICE_DATE,
        text("stamp", "The day's checksum and the recipe that it was derived with."),
    ),
    key=("table_name", "service_date"),
    internal=True,
)
