"""Ready views for analysts."""

from quality_checks.schema import LINE, LOCATION, SERVICE_DATE, Column, Table, count, number, share
from quality_checks.tables.headways import CONFLICT_KIND, KIND


def _punctuality(name: str, row: str, column: Column) -> Table:
    counted = "count(*) FILTER (cancelled OR delay_s IS NOT NULL)"
    return Table(
        name,
        f"{row}, with its observed punctuality",
        (
            column,
            count("n_events", "Events that were measured or cancelled."),
            count("n_cancelled", "Those cancelled. They count as not punctual."),
            share("within_3min", "The share with a delay under 180 s.", nullable=True),
            share("within_5min", "Under 300 s.", nullable=True),
            number("mean_delay_s", "Mean lateness of those measured; early counts as 0.", nullable=True),
        ),
        view_sql=f"""
            SELECT {column.name}, {counted}, count(*) FILTER (cancelled),
                   count(*) FILTER (delay_s < 180 AND NOT cancelled) / nullif({counted}, 0),
                   count(*) FILTER (delay_s < 300 AND NOT cancelled) / nullif({counted}, 0),
                   avg(greatest(delay_s, 0)) FILTER (delay_s IS NOT NULL)
            FROM events GROUP BY 1 ORDER BY 1
        """,
    )


PUNCTUALITY_BY_DAY = _punctuality("punctuality_by_day", "a service day", SERVICE_DATE)
PUNCTUALITY_BY_LOCATION = _punctuality("punctuality_by_location", "a location", LOCATION)
PUNCTUALITY_BY_LINE = _punctuality("punctuality_by_line", "a line", LINE)

BUFFERS_BY_CONFLICT = Table(
    "buffers_by_conflict",
    "a kind of conflict, with its planned buffers against those that trains really had",
    (
        *CONFLICT_KIND,
        count("n_pairs", "Planned pairs, over all days."),
        number("planned_buffer_s", "The median planned buffer."),
        number(
            "effective_buffer_s", "The median realised buffer, of pairs that kept their order.", nullable=True
        ),
        share("planned_under_30s", "Pairs planned with less than 30 s to spare."),
        share("effective_under_30s", "Pairs that really had less.", nullable=True),
    ),
    view_sql=f"""
        SELECT {", ".join(KIND)}, count(*), median(buffer_s), median(effective_buffer_s),
               avg((buffer_s < 30)::INT), avg((effective_buffer_s < 30)::INT)
        FROM buffer_times GROUP BY ALL ORDER BY ALL
    """,
)
