"""Turnarounds and connections, against planted ones."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from assets.base.frames import frame_of
from assets.constraints.links.workings import Rule, by_block, ends_of, workings
from assets.constraints.movements import in_context
from assets.constraints.processes import with_processes
from assets.model.model import load_model
from assets.records.demo import CONNECTION, MINIMUM_TURN_S, generate
from quality_checks.tables.constraints import LINKS, WORKING_RULES
from tests.railways import (
    DAY,
    DEFAULTS,
    UNDISTURBED,
    calibrated,
    derive_delays,
    forecast,
    forecast_each_day,
    frame,
    load,
    train,
)


def hub(leaves_s, *, gap_s=400, days=40, bad_days=0.0, through=False, seed=0):
    """Every half hour one train comes from A and one leaves for C. `leaves_s` counts from the plan."""
    random, rows = np.random.default_rng(seed), []
    for day in range(days):
        trouble_s = (random.random() < bad_days) * random.uniform(200, 700)
        for cycle in range(16):
            late_s, own_s = trouble_s + random.exponential([150 if not bad_days else 30, 15]).round()
            start_s, left_s, when = 1800 * cycle, leaves_s(late_s - gap_s, own_s), DAY + timedelta(day)
            coming = [("A", "departure", "1", start_s, late_s), ("B", "arrival", "1", start_s + 600, late_s)]
            coming += [
                ("B", "departure", "1", start_s + 660, late_s),
                ("D", "arrival", "1", start_s + 900, late_s),
            ] * through
            planned_s = start_s + 600 + gap_s
            going = [
                ("B", "departure", "2", planned_s, left_s),
                ("C", "arrival", "2", planned_s + 600, left_s),
            ]
            rows += train(f"in{cycle}", *coming, day=when, line="in")
            rows += train(f"out{cycle}", *going, day=when, line="out")
    return frame(rows)


def learned(warehouse, records):
    derive_delays(load(warehouse, records))
    return warehouse.read(LINKS)


def waits_in_vain(came_s, own_s):
    return max(own_s, min(came_s + 200, 150))


def gives_up(came_s, own_s):
    return max(own_s, came_s + 200 if came_s + 200 <= 150 else 0)


def turns(came_s, own_s):
    return max(came_s + 240, 0) + own_s


@pytest.mark.parametrize("rule", [waits_in_vain, gives_up])
def test_a_connection_is_found_with_its_times_and_manner(warehouse, rule):
    (row,) = learned(warehouse, hub(rule, gap_s=300, through=True)).to_dicts()
    assert (row["kind"], row["location"], row["from_line"], row["to_line"]) == (
        "connection",
        "B",
        "in",
        "out",
    )
    assert (row["minimum_s"], row["longest_wait_s"]) == pytest.approx((200, 150), abs=10)
    assert (row["waits_in_vain"], row["n"], row["n_broken"]) == (rule is waits_in_vain, 640, 0)


@pytest.mark.parametrize("through", [True, False])
def test_trains_that_are_late_together_on_bad_days_are_not_linked(warehouse, through):
    records = hub(lambda came_s, own_s: own_s, gap_s=300, bad_days=0.4, through=through)
    assert learned(warehouse, records).is_empty()


def test_leaving_right_behind_an_arrival_is_no_connection(warehouse):
    def crosses(came_s, own_s):
        return max(own_s, came_s + 25 if came_s + 25 <= 200 else 0)

    assert learned(warehouse, hub(crosses, gap_s=120, through=True)).is_empty()


def test_a_turnaround_is_inferred_and_taken_out_of_the_entry_delay(warehouse):
    (row,) = learned(warehouse, hub(turns)).to_dicts()
    assert (row["kind"], row["location"], row["from_blocks"]) == ("turnaround", "B", False)
    assert (row["minimum_s"], row["spread_s"]) == pytest.approx((240, 15 * np.log(10)), abs=8)
    own_s = "SELECT avg(primary_delay_s) FROM primary_delays WHERE location = 'B' AND kind = 'entry'"
    assert warehouse.value(own_s) == pytest.approx(15, abs=2)
    assert warehouse.frame("SELECT DISTINCT cause FROM knock_on_delays").rows() == [("turnaround",)]


@pytest.mark.parametrize(("rule", "through"), [(turns, False), (waits_in_vain, True)])
def test_what_was_learned_answers_for_another_timetable(warehouse, rule, through):
    model = calibrated(load(warehouse, hub(rule, gap_s=340, through=through, days=60)))
    for gap_s in (280, 340, 600):
        truth = hub(rule, gap_s=gap_s, through=through, days=60)
        leaving = (pl.col("line") == "out") & (pl.col("location") == "B")
        true_s = (
            truth.filter(leaving)
            .select((pl.col("actual") - pl.col("planned")).dt.total_seconds().mean())
            .item()
        )
        rows = forecast(truth.filter(service_date=DAY).drop("actual"), model, runs=1000)
        assert rows.filter(leaving)["mean_delay_s"].mean() == pytest.approx(true_s, rel=0.12, abs=4)


def test_a_declared_link_takes_the_place_of_a_learned_one(warehouse):
    records = hub(waits_in_vain, gap_s=300, through=True)
    link = {"from_train": "in3", "to_train": "out3", "location": "B", "minimum_s": 200, "longest_wait_s": 0}
    settings = DEFAULTS.changed(forecast={"connection": [link]})
    model = calibrated(load(warehouse, records), settings)
    rows = forecast(records.filter(service_date=DAY).drop("actual"), model, settings).filter(location="B")
    assert rows.filter(train="out3")["held_s"].item() == 0
    assert rows.filter(train="out4")["held_s"].item() > 30
    assert warehouse.read(LINKS, basis="declared").select("from_line", "to_line", "n").rows() == [
        ("in", "out", 40)
    ]


def test_the_demo_s_turns_and_connection_are_recovered(demo):
    turns_s = demo.read(LINKS, kind="turnaround", evidence="own").select("location", "minimum_s").rows()
    assert {location for location, _ in turns_s} == set(MINIMUM_TURN_S)
    assert all(0 <= turn_s - MINIMUM_TURN_S[location] <= 15 for location, turn_s in turns_s)
    (row,) = demo.read(LINKS, kind="connection").to_dicts()
    assert (row["location"], row["from_line"], row["to_line"]) == (
        CONNECTION.location,
        CONNECTION.from_line,
        CONNECTION.to_line,
    )
    assert (row["minimum_s"], row["longest_wait_s"]) == pytest.approx(
        (CONNECTION.transfer_s, CONNECTION.longest_wait_s), abs=10
    )


def test_the_demo_s_workings_are_inferred_with_its_blocks_hidden(warehouse):
    records = generate(30).records
    derive_delays(load(warehouse, records.drop("block")))
    lasts, firsts = ends_of(
        with_processes(in_context(records.filter(service_date=records["service_date"][0])))
    )
    hidden = (ends.with_columns(block=pl.lit(None, pl.String)) for ends in (lasts, firsts))
    inferred, truth = workings(*hidden, warehouse.read(WORKING_RULES), None), by_block(lasts, firsts)
    assert (inferred == truth)[truth >= 0].mean() > 0.85


@pytest.mark.parametrize("seed", range(10))
def test_a_rule_pairs_trains_as_a_list_of_standing_vehicles_would(seed):
    random = np.random.default_rng(seed)
    came_s, leaves_s = random.permutation(9000)[:40].reshape(2, -1)
    rule = Rule("nothing", bool(seed % 2), 300, 1500)
    rows = [
        row
        for k, at_s in enumerate(came_s)
        for row in train(f"a{k:02}", ("A", "departure", None, -1, None), ("T", "arrival", None, at_s, None))
    ]
    rows += [
        row
        for k, at_s in enumerate(leaves_s)
        for row in train(f"b{k:02}", ("T", "departure", None, at_s, None), ("Z", "arrival", None, 9999, None))
    ]
    found = workings(*ends_of(with_processes(in_context(frame(rows)))), frame_of(WORKING_RULES, []), rule)[
        20:
    ]
    free = set(range(20))
    for departure in np.argsort(leaves_s):
        standing = sorted(
            (k for k in free if 300 <= leaves_s[departure] - came_s[k] <= 1500), key=came_s.__getitem__
        )
        taken = standing[0 if rule.first_in else -1] if standing else -1
        free.discard(taken)
        assert found[departure] == taken


def test_one_vehicle_on_two_trains_at_once_is_reported(warehouse):
    rows = train("1", ("A", "departure", None, 0, None), ("B", "arrival", None, 600, None))
    rows += train("2", ("B", "departure", None, 480, None), ("C", "arrival", None, 900, None))
    timetable = frame(rows).drop("actual").with_columns(block=pl.lit("V7"))
    (day,) = forecast_each_day(
        timetable, load_model(warehouse, UNDISTURBED.calibration), UNDISTURBED.forecast
    )
    assert "in block V7, 1 ends at B 2 min after 2 leaves B." in day.result.notes[0]
    assert day.rows["mean_delay_s"].sum() == 0


def test_days_that_are_all_alike_get_no_day_effect(warehouse):
    model = calibrated(load(warehouse, hub(waits_in_vain, gap_s=340, through=True, days=60)))
    assert model.sources["day_loading"].abs().max() == 0
