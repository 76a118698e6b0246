from datetime import UTC, date, datetime

import pytest

from quality_checks.row_rules import UNUSABLE_EVENT, Reason, unusable_actual

GOOD = {
    "service_date": "2025-06-12",
    "sequence": "1",
    "location": "A",
    "event": "arrival",
    "planned": "2025-06-12 08:00:00",
    "actual": "2025-06-12 08:01:00",
    "cancelled": "",
}
NEXT_YEAR = date.today().year + 1

# For each rule: changes to a good row that break it, and changes that come close but do not.
SET_ASIDE = {
    Reason.NO_TRAIN: ([{"train": ""}, {"train": "  "}], [{"train": "0"}, {"train": "NA"}]),
    Reason.NO_LOCATION: ([{"location": ""}], [{"location": "NULL"}]),
    Reason.UNKNOWN_EVENT: ([{"event": "stop"}, {"event": ""}], [{"event": " Arr."}, {"event": "G"}]),
    Reason.UNREADABLE_DAY: (
        [{"service_date": "2025-02-30"}, {"service_date": "Thursday"}],
        [{"service_date": ""}, {"service_date": "20250612"}],
    ),
    Reason.UNREADABLE_SEQUENCE: (
        [{"sequence": "1.5"}, {"sequence": "first"}, {"sequence": "9" * 30}],
        [{"sequence": "2.0"}, {"sequence": ""}, {"sequence": "0"}],
    ),
    Reason.UNREADABLE_CANCELLED: ([{"cancelled": "partly"}], [{"cancelled": "No"}, {"cancelled": "FALSCH"}]),
    Reason.NO_PLANNED: ([{"planned": ""}, {"planned": "N/A"}], []),
    Reason.NO_DAY: ([{"planned": "08:00", "service_date": ""}], [{"planned": "08:00"}]),
    Reason.UNREADABLE_PLANNED: (
        [{"planned": "2025-06-12"}, {"planned": "2025-06-12 08:61"}, {"planned": "0861"}],
        [{"planned": "2025-06-12T08:00"}],
    ),
    Reason.ABSURD_DATE: (
        [
            {"planned": "1970-01-01 00:00:00"},
            {"planned": "0001-01-01T00:00:00+01:00"},
            {"planned": "9999-12-31 23:59:59", "service_date": ""},
            {"service_date": "1900-01-01"},
        ],
        [{"planned": "1999-06-12 08:00:00", "service_date": "1999-06-12", "actual": ""}],
    ),
    Reason.FAR_FROM_DAY: (
        [{"planned": "2052-06-12 08:00:00"}, {"planned": "2025-06-10 08:00:00"}],
        [{"planned": "2025-06-14 09:00:00", "actual": ""}],
    ),
}
ACTUAL_LEFT_EMPTY = {
    Reason.UNREADABLE_ACTUAL: ([{"actual": "late"}], [{"actual": "NULL"}]),
    Reason.CANCELLED_WITH_ACTUAL: ([{"cancelled": "true"}], [{"cancelled": "true", "actual": ""}]),
    Reason.IMPLAUSIBLE_DELAY: (
        [
            {"actual": "2025-06-13 08:01:00"},
            {"actual": "2025-06-11 08:01:00"},
            {"actual": "1900-01-01 00:00"},
        ],
        [{"actual": "2025-06-12 19:00:00"}, {"actual": "2025-06-12 05:00:00"}],
    ),
    Reason.FUTURE_ACTUAL: (
        [{"service_date": f"{NEXT_YEAR}-06-12", "planned": "08:00", "actual": "08:01"}],
        [{"service_date": f"{NEXT_YEAR}-06-12", "planned": "08:00", "actual": ""}],
    ),
}


def table_of(changes):
    rows = [{"train": f"T{number}"} | GOOD | change for number, change in enumerate([*changes, {}])]
    return "\n".join([",".join(rows[0]), *(",".join(row.values()) for row in rows), ""])


def test_every_rule_has_cases():
    rules = (*UNUSABLE_EVENT, *unusable_actual(datetime.now(UTC)))
    assert {rule.reason for rule in rules} <= {*SET_ASIDE, *ACTUAL_LEFT_EMPTY}


@pytest.mark.parametrize("reason", SET_ASIDE)
def test_a_row_that_breaks_a_rule_is_set_aside(parse, reason):
    breaking, keeping = SET_ASIDE[reason]
    result = parse(table_of(breaking + keeping))
    assert result.set_aside == [(row, reason) for row in range(2, 2 + len(breaking))]
    assert result.events.height == len(keeping) + 1
    assert not result.amended


@pytest.mark.parametrize("reason", ACTUAL_LEFT_EMPTY)
def test_a_bad_actual_time_does_not_cost_the_event(parse, reason):
    breaking, keeping = ACTUAL_LEFT_EMPTY[reason]
    result = parse(table_of(breaking + keeping))
    assert result.amended == [(row, reason) for row in range(2, 2 + len(breaking))]
    delays = dict(result["train", "delay_s"])
    assert len(delays) == len(breaking + keeping) + 1
    assert [delays[f"T{number}"] for number in range(len(breaking))] == [None] * len(breaking)
