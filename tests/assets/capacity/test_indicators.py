from functools import partial

import polars as pl
import pytest

from tests.assets.capacity import railways
from tests.assets.capacity.railways import assess, train

# The indicators need no simulation.
declaring = partial(railways.declaring, min_trains=1000)


def rows(warehouse, sql):
    return warehouse.frame(sql).rows()


def sections(warehouse):
    return dict(rows(warehouse, "SELECT section, sum(n_trains) FROM occupancy GROUP BY ALL"))


def every_hour(*trains, **options):
    """Each is a name, the minute past the hour and a route."""
    return pl.concat(
        train(f"{name}{hour}", 60 * hour + minute, route, category=name, **options)
        for hour in range(24)
        for name, minute, route in trains
    )


def test_a_fast_train_behind_a_slow_one_costs_the_difference_in_running_time(warehouse):
    timetable = every_hour(("slow", 0, "A 5 B+1 6 C"), ("fast", 20, "A 3 B 4 C"), ("next", 30, "A 3 B 4 C"))
    assess(warehouse, timetable, declaring(120, "ABC"))
    assert rows(warehouse, "SELECT DISTINCT section, n_trains, occupied_s, occupancy FROM occupancy") == [
        ("A to C", 3, 660, 660 / 3600)
    ]
    chain = (
        "SELECT first_train, second_train, location, pattern, headway_s FROM critical_chains WHERE hour = 8"
    )
    assert rows(warehouse, f"{chain} ORDER BY position") == [
        ("slow8", "fast8", "C", "arrival-arrival", 120 + 300),
        ("fast8", "next8", "A", "departure-departure", 120),
        ("next8", "slow8", "A", "departure-departure", 120),
    ]


def test_a_long_dwell_on_the_only_platform_decides_the_headway(warehouse):
    assess(warehouse, every_hour(("a", 0, "A 4 B+3 4 C"), ("b", 30, "A 4 B+3 4 C")), declaring(120, "ABC"))
    assert rows(warehouse, "SELECT DISTINCT location, pattern, headway_s FROM critical_chains") == [
        ("B", "departure-arrival", 180 + 120)
    ]


@pytest.mark.parametrize("ends", ["AB", "A"])
def test_a_single_track_is_one_section_for_both_directions(warehouse, ends):
    timetable = pl.concat([every_hour(("up", 0, "A 10 B")), every_hour(("down", 30, "B 12 A"), track="2")])
    opposed = [
        {"location": end, "pattern": "arrival-departure", "occupies": True, "headway_s": 60} for end in ends
    ]
    assess(warehouse, timetable, declaring(None, "", *opposed))
    assert rows(warehouse, "SELECT DISTINCT section, n_trains, occupied_s FROM occupancy") == [
        ("A and B, single track", 2, 60 * (10 + 12 + len(ends)))
    ]


def test_tracks_side_by_side_are_sections_of_their_own(warehouse):
    slow, fast = every_hour(("slow", 0, "A 9 B 9 C")), every_hour(("fast", 1, "A 3 B 3 C"), track="3")
    later = every_hour(("fast again", 10, "A 3 B 3 C"), track="3")
    assess(warehouse, pl.concat([slow, fast, later]), declaring(120, "ABC"))
    assert sections(warehouse) == {"A to C, track 1": 24, "A to C, track 3": 48}


def test_a_train_that_uses_part_of_a_section_takes_its_place_in_it(warehouse):
    timetable = pl.concat([every_hour(("a", 0, "A 10 B+1 10 C")), train("short", 8 * 60 + 5, "B 10 C")])
    assess(warehouse, timetable, declaring(120, "ABC"))
    assert sections(warehouse) == {"A to C": 25}
    assert rows(warehouse, "SELECT first_train FROM critical_chains WHERE hour = 8 ORDER BY position") == [
        ("short",),
        ("a8",),
    ]


def test_circle_lines_and_rival_routes_get_distinct_names(warehouse):
    circle = train("circle", 0, "P " + "5 Q+1 5 R+1 5 P+1 " * 12 + "5 Q")
    timetable = pl.concat([circle, every_hour(("north", 0, "A 5 N 5 B"), ("south", 30, "A 5 S 5 B"))])
    assess(warehouse, timetable, declaring(120, "ABNSPQR"))
    assert sections(warehouse) == {"A to B via N": 24, "A to B via S": 24, "P to P": 13}


def test_robustness_where_a_train_joins_behind_another(warehouse):
    timetable = every_hour(
        ("main", 0, "A 5 B+1 5 C 5 J 5 D 5 E+1 5 F"), ("branch", 10, "X 9 J 5 D 5 E+1 5 F"), gain_s=20
    )
    assess(warehouse, timetable, declaring(120, "DEFJ"))
    points = "SELECT location, kind, headway_margin_s, first_margin_s, second_margin_s, robustness_s"
    # Three minutes apart, of which the platform at E needs all. Each has two runs to the nearest stop.
    assert rows(warehouse, f"{points} FROM critical_points") == [("J", "join", 0, 40, 40, 80)] * 24


def test_robustness_where_a_train_is_overtaken(warehouse):
    timetable = every_hour(("slow", 0, "A 10 B/3+8 10 C"), ("fast", 9, "A 6 B 6 C"), gain_s=15)
    leaving = {"location": "B", "pattern": "pass-departure", "headway_s": 100}
    assess(warehouse, timetable, declaring(120, "AC", leaving))
    assert sections(warehouse) == {"A to B": 48, "B to C": 48}
    points = "SELECT first_train, second_train, kind, headway_margin_s, robustness_s FROM critical_points"
    assert rows(warehouse, f"{points} WHERE hour(planned) = 8") == [("fast8", "slow8", "overtake", 80, 110)]


def test_each_thin_pair_is_listed_once_at_its_worst_place(warehouse):
    starts = [("a", 0, "A 6 B"), ("b", 2.5, "A 5 B"), ("c", 5, "A 6 B"), ("d", 8, "A 6 B")]
    assess(
        warehouse, pl.concat(train(name, 480 + at, route) for name, at, route in starts), declaring(120, "AB")
    )
    listed = "SELECT first_train, second_train, location, buffer_s, infeasible, n_locations FROM thin_buffers"
    assert rows(warehouse, listed) == [("a", "b", "B", -30, True, 2), ("b", "c", "A", 30, False, 1)]


@pytest.mark.parametrize("table", ["occupancy", "critical_chains", "critical_points", "thin_buffers"])
def test_nothing_is_judged_by_default_headways_alone(warehouse, table):
    timetable = every_hour(("main", 0, "A 5 J 5 D"), ("branch", 2, "X 5 J 5 D")).with_columns(actual=None)
    assess(warehouse, timetable, declaring(None, ""))
    assert rows(warehouse, f"FROM {table}") == []
