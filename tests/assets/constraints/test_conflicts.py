import polars as pl
import pytest

from assets.records.demo import MINIMUM_HEADWAYS_S
from quality_checks.tables.headways import CONFLICTS, MINIMUM_HEADWAYS, PLANNED_HEADWAYS
from tests.railways import DEFAULTS, derive_headways, frame, load, train

KEY = ("location", "pattern", "first_track", "second_track")


def test_every_conflict_found_in_the_demo_was_planted(demo):
    assert set(demo.read(CONFLICTS).select(KEY).rows()) <= set(MINIMUM_HEADWAYS_S)


@pytest.mark.parametrize(
    ("kind", "basis", "occupies"),
    [
        (("Kingsmere", "departure-departure", "1", "1"), "same_track", False),
        (("Kingsmere", "departure-arrival", "2", "2"), "platform", True),
        (("Alder Junction", "pass-pass", "1", "4"), "crossing", False),
        (("Alder Junction", "pass-pass", "3", "1"), "crossing", False),
        (("Mossvale", "arrival-departure", "1", "2"), "single_track", True),
    ],
)
def test_planted_conflicts_and_headways_are_recovered(demo, kind, basis, occupies):
    match = dict(zip(KEY, kind, strict=True))
    assert demo.read(CONFLICTS, **match).select("basis", "occupies").rows() == [(basis, occupies)]
    assert demo.read(MINIMUM_HEADWAYS, **match)["h_min_s"].item() == pytest.approx(
        MINIMUM_HEADWAYS_S[kind], abs=10
    )


def meeting():
    east = train("E", ("A", "departure", "1", 0, 0), ("B", "arrival", "1", 600, 0))
    return frame(east + train("W", ("B", "departure", "2", 500, 0), ("A", "arrival", "2", 1100, 0)))


def test_a_declared_conflict_joins_tracks_that_the_records_do_not(warehouse):
    derive_headways(load(warehouse, meeting()))
    assert warehouse.count(PLANNED_HEADWAYS) == 0
    declared = {
        "location": "B",
        "pattern": "departure-arrival",
        "first_track": "2",
        "second_track": "1",
        "headway_s": 75,
    }
    derive_headways(warehouse, DEFAULTS.changed(headways={"conflict": [declared]}))
    assert warehouse.read(PLANNED_HEADWAYS).select("first_train", "planned_headway_s").rows() == [("W", 100)]
    assert warehouse.read(MINIMUM_HEADWAYS, status="declared")["h_min_s"].to_list() == [75]


def test_a_declared_single_track_shows_trains_planned_to_meet_on_it(warehouse):
    settings = DEFAULTS.changed(headways={"single_track": [{"between": ["A", "B"]}]})
    derive_headways(load(warehouse, meeting()), settings)
    pairs = warehouse.read(PLANNED_HEADWAYS).filter(pl.col("location") == "B")
    assert pairs.select("pattern", "first_train", "planned_headway_s").rows() == [
        ("arrival-departure", "E", -100)
    ]


def test_a_misspelt_declaration_is_reported(warehouse, caplog):
    rows = train("1", ("Alder", "departure", "1", 0, 0))
    derive_headways(
        load(warehouse, frame(rows)), DEFAULTS.changed(headways={"conflict": [{"location": "Adler"}]})
    )
    assert "Did you mean 'Alder'?" in caplog.text


def test_the_demo_s_headways_are_its_signals_and_not_floors_from_before(demo):
    following = demo.read(MINIMUM_HEADWAYS, status="estimated").filter(
        pl.col("first_track") == pl.col("second_track")
    )
    following = following.filter(~pl.col("first_direction").is_in(["Heronsgate", "Mossvale", "Otterbrook"]))
    errors_s = {
        row[:4]: row[4] - MINIMUM_HEADWAYS_S[row[:4]] for row in following.select(*KEY, "h_min_s").rows()
    }
    assert ("Alder Junction", "pass-pass", "2", "2") in errors_s
    assert {kind: error_s for kind, error_s in errors_s.items() if abs(error_s) > 10} == {}
