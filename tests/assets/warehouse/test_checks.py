"""One bad row among thousands must fail its table's suite."""

import os

import polars as pl
import pytest

from assets.warehouse import checking
from assets.warehouse.table_assets import markdown_table, materialized
from assets.warehouse.witnesses import witness_rows
from quality_checks.schema import Table, count, share, text
from quality_checks.suites import validate
from quality_checks.tables.headways import CONFLICTS, PLANNED_HEADWAYS
from quality_checks.tables.records import EVENTS
from tests.railways import derive_headways, load, queueing_line

ONE_EVENT = "WHERE rowid = 1234"


@pytest.fixture
def filled(warehouse):
    derive_headways(load(warehouse, queueing_line()))
    return warehouse


def unmet(warehouse, table):
    return [failure.expectation for failure in validate(table, witness_rows(warehouse, table))[1]]


@pytest.mark.parametrize(
    ("table", "damage", "expected"),
    [
        (EVENTS, f"UPDATE events SET planned = NULL {ONE_EVENT}", "a value in planned"),
        (EVENTS, f"UPDATE events SET event = 'halt' {ONE_EVENT}", "event among arrival, departure, pass"),
        (
            EVENTS,
            f"INSERT INTO events FROM events {ONE_EVENT}",
            "one row for each service_date, train, sequence",
        ),
        (EVENTS, "DELETE FROM events", "at least one row"),
        (EVENTS, "ALTER TABLE events ADD surprise INT", "its columns"),
        (PLANNED_HEADWAYS, f"UPDATE planned_headways SET hour = 24 {ONE_EVENT}", "hour from 0 to 23"),
        (PLANNED_HEADWAYS, "UPDATE planned_headways SET hour = NULL", "a value in hour"),
    ],
)
def test_damage_is_found(filled, table, damage, expected):
    assert unmet(filled, table) == []
    filled.execute(damage)
    assert unmet(filled, table) == [expected]


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ("p", 1.0, []),
        ("q", None, []),
        ("p", 1.01, ["p from 0 to 1"]),
        ("q", -0.01, ["q from 0 to 1"]),
        ("q", float("inf"), ["q from 0 to 1"]),
        ("p", float("nan"), ["a value in p"]),
        ("n", -1, ["n of at least 0"]),
        ("name", None, ["a value in name"]),
    ],
)
def test_a_column_is_judged_alone_although_others_share_its_rules(column, value, expected):
    columns = share("p", ""), share("q", "", nullable=True), count("n", ""), count("m", ""), text("name", "")
    rows = pl.DataFrame({"p": [0.2, 0.5], "q": [0.3, 0.4], "n": [3, 4], "m": [5, 6], "name": ["a", "b"]})
    rows = rows.with_columns(rows[column].scatter(1, value))
    n_expectations, failures = validate(Table("made_up", "", columns), rows)
    assert (n_expectations, [failure.expectation for failure in failures]) == (9, expected)


def test_missing_values_in_a_key_count_as_equal(filled):
    filled.execute("UPDATE conflicts SET first_track = NULL")
    assert unmet(filled, CONFLICTS) == []
    filled.execute("INSERT INTO conflicts FROM conflicts LIMIT 1")
    assert len(unmet(filled, CONFLICTS)) == 1


def test_a_failed_check_shows_the_offending_row(filled):
    filled.execute(f"UPDATE events SET event = 'halt' {ONE_EVENT}")
    (check,) = materialized(filled, EVENTS).check_results
    assert not check.passed
    assert check.metadata["expected event among arrival, departure, pass"].value.count("halt") == 1


def test_names_stay_text_in_previews(filled):
    preview = markdown_table(filled.frame("SELECT '<b>x</b> | [y](z)' AS name")).value
    assert preview.splitlines()[-1] == r"| \<b\>x\<\/b\> \| \[y\]\(z\) |"


def test_a_second_process_finds_the_same_and_its_death_is_no_pass(filled, monkeypatch):
    filled.execute(f"UPDATE events SET event = 'halt' {ONE_EVENT}")
    rows = witness_rows(filled, EVENTS)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    checking.start()
    (process,) = (one._process for one in checking._started)
    answers = [checking.validate(EVENTS, rows)]
    assert process.poll() is None
    process.kill()
    answers += [checking.validate(EVENTS, rows)]
    for _, (failure,) in answers:
        assert failure.rows["event"].to_list() == ["halt"]
