"""Conflicts between movements, and the headways that follow from them."""

from quality_checks.schema import LOCATION, SERVICE_DATE, Column, Table, count, flag, number, text

# A movement is an event on a track in a direction; a kind of conflict is an ordered pair of movements.
CONFLICT_KIND = (
    LOCATION,
    text("pattern", "The first and the second event, such as departure-arrival."),
    text("first_track", "The first train's track.", nullable=True),
    text("second_track", "The second train's track.", nullable=True),
    text(
        "first_direction",
        "The neighbouring location that the first train arrives from, or else leaves for.",
        nullable=True,
    ),
    text("second_direction", "The same for the second train.", nullable=True),
)
KIND = tuple(column.name for column in CONFLICT_KIND)

CONFLICT_EVIDENCE = Table(
    "conflict_evidence",
    "how closely one movement followed another on a day",
    (
        SERVICE_DATE,
        *CONFLICT_KIND,
        count("n_close", "Times that the second followed within 45 s."),
        count("n_soon", "Times that it followed after 45 to 120 s."),
        count("n_near", "Times that it followed after 120 to 300 s."),
        count("n_overlapping", "Times that it came while the first train was on its way to its event."),
        count("n_opposed", "Times that it followed within 300 s, heading where the first had come from."),
        count("n_events", "Measured events of the movement; set where both movements are the same."),
        number("exposure_s", "Total time that its trains were on their way to the event; likewise."),
    ),
    key=("service_date", *KIND),
    internal=True,
)

CONFLICTS = Table(
    "conflicts",
    "a pair of movements that cannot happen at once",
    (
        *CONFLICT_KIND,
        text(
            "basis",
            "Why they conflict.",
            one_of=("same_track", "platform", "single_track", "crossing", "declared"),
        ),
        flag("occupies", "Whether the first train blocks the second from its previous event on."),
    ),
    key=KIND,
)

_PAIR = (
    SERVICE_DATE,
    *CONFLICT_KIND,
    text("first_train", "The train planned first."),
    text("second_train", "The train planned next."),
    Column("first_sequence", "BIGINT", "The first train's event."),
    Column("second_sequence", "BIGINT", "The second train's event."),
    text("first_category", "The first train's category.", nullable=True),
    text("second_category", "The second train's category.", nullable=True),
    Column("hour", "TINYINT", "The local hour of the second train's planned time.", between=(0, 23)),
    number("planned_headway_s", "The planned time between the two events."),
)

PLANNED_HEADWAYS = Table(
    "planned_headways",
    "two successive conflicting movements",
    (
        *_PAIR,
        number("delay_change_s", "The second train's delay minus the first's.", nullable=True),
        number("first_delay_s", "The first train's delay.", nullable=True),
    ),
    key=("service_date", "first_train", "first_sequence", "second_train", "second_sequence"),
)

MINIMUM_HEADWAYS = Table(
    "minimum_headways",
    "a kind of conflict, with the shortest headway that the railway really achieves there",
    (
        *CONFLICT_KIND,
        text("first_category", "Set only where headways are split by category.", nullable=True),
        text("second_category", "Likewise.", nullable=True),
        count("n_pairs", "Measured pairs that pass the filters."),
        number(
            "h_min_s",
            "The minimum headway; NULL unless estimated, inherited or declared.",
            nullable=True,
            minimum=0,
        ),
        number("h_min_low_s", "The lower end of its 95% confidence interval.", nullable=True, minimum=0),
        number("h_min_high_s", "The upper end.", nullable=True, minimum=0),
        number("h_min_envelope_s", "Where the regression of raw minima crosses zero.", nullable=True),
        number("envelope_slope", "That regression's slope; -1 in theory.", nullable=True),
        text(
            "status",
            "Whether the records support a figure. An inherited one comes from a dwell or bottleneck before.",
            one_of=("estimated", "declared", "inherited", "too_few_pairs", "too_loose", "not_exclusive"),
        ),
        number("h_used_s", "The headway that buffers and forecasts use: h_min_s or a fallback.", minimum=0),
        text("fallback", "Where h_used_s comes from unless estimated or declared.", nullable=True),
    ),
    key=(*KIND, "first_category", "second_category"),
)


def _same_kind(alias: str) -> str:
    return " AND ".join(f"p.{name} IS NOT DISTINCT FROM {alias}.{name}" for name in KIND)


BUFFER_TIMES = Table(
    "buffer_times",
    "a planned pair of conflicting movements, with the time that it has to spare",
    (
        *_PAIR,
        number("h_used_s", "The minimum headway applied."),
        text("status", "That headway's status in minimum_headways."),
        number("buffer_s", "Planned minus minimum headway; negative where the plan is infeasible."),
        number("effective_buffer_s", "Realised minus minimum headway, if the order was kept.", nullable=True),
    ),
    view_sql=f"""
        SELECT {", ".join(f"p.{column.name}" for column in _PAIR)},
               coalesce(split.h_used_s, m.h_used_s) AS h_used_s,
               coalesce(split.status, m.status) AS status,
               planned_headway_s - coalesce(split.h_used_s, m.h_used_s) AS buffer_s,
               CASE WHEN planned_headway_s + delay_change_s >= 0 THEN buffer_s + delay_change_s END
        FROM planned_headways p
        JOIN (FROM minimum_headways WHERE first_category IS NULL) m ON {_same_kind("m")}
        LEFT JOIN minimum_headways split ON {_same_kind("split")}
             AND p.first_category = split.first_category AND p.second_category = split.second_category
        WHERE m.status <> 'not_exclusive'
    """,
)
