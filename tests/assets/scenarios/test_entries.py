"""Each kind of entry, against delays worked out by hand."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import gamma

from assets.base.errors import KnockonError
from assets.base.toml_files import parse_toml
from assets.scenarios.format import Scenario
from propagation.engines import propagate
from tests.assets.scenarios.helpers import DAY, EXAMPLES, TIMETABLE, run

ON_TIME = [0] * 6
LATE = "[[delay]]\ntrain = 1\ndelay_s = 200\n"
SLOW = """
[[rolling_stock]]
length_m = 0
acceleration_ms2 = 0.5
[[speed_restriction]]
length_km = 2
line_speed_kmh = 144
speed_kmh = 72
"""
SLOW_S = 2000 / 20 - 2000 / 40 + 2 * (40 - 20) ** 2 / (2 * 0.5 * 40)


def test_nothing_happens_without_a_scenario(line):
    assert line.delays("") == dict.fromkeys("1234", ON_TIME)


@pytest.mark.parametrize("engine", [{}, {"order": "fixed"}, {"engine": "analytic", "order": "fixed"}])
def test_a_trigger_delay_passes_on_what_exceeds_the_buffer(line, engine):
    delays = line.delays(LATE, **engine)
    assert delays["1"] == pytest.approx([200] * 6, abs=0.5)
    assert delays["2"] == pytest.approx([80] * 6, abs=0.5)
    assert delays["3"] == delays["4"] == ON_TIME


@pytest.mark.parametrize(
    ("place", "first"),
    [('location = "B"', 2), ('location = "B"\nevent = "arrival"', 1), ('location = "D"', 5)],
)
def test_a_trigger_strikes_as_the_train_leaves(line, place, first):
    assert line.delays(f"[[delay]]\ntrain = 3\ndelay_s = 60\n{place}")["3"] == [0] * first + [60] * (
        6 - first
    )


def test_a_restriction_covers_every_run_between_its_ends_in_one_direction(line):
    timetable = pl.concat([TIMETABLE, run("joins", 700, "BCD"), run("beyond", 800, "CD")])
    delays = line.delays(SLOW + 'from = "A"\nto = "C"', timetable)
    assert delays["3"] == [0, SLOW_S / 2, SLOW_S / 2, SLOW_S, SLOW_S, SLOW_S]
    assert delays["joins"][-1] == SLOW_S / 2
    assert delays["beyond"][-1] == delays["4"][-1] == 0


@pytest.mark.parametrize(
    ("keys", "slowed"),
    [
        ("both_directions = true", "1234"),
        ("both_directions = true\ntrack = 2", "4"),
        ('start = "09:00"', "3"),
        ("start = 07:00:00\nend = 09:00:00", "12"),
    ],
)
def test_a_restriction_keeps_to_its_tracks_and_hours(line, keys, slowed):
    delays = line.delays(f'{SLOW}from = "B"\nto = "C"\n{keys}')
    assert {train: delays[train][-1] for train in "1234"} == {
        train: SLOW_S * (train in slowed) for train in "1234"
    }


def test_a_restriction_goes_by_when_trains_really_come(line):
    scenario = f'[[delay]]\ntrain = 3\ndelay_s = 1800\n{SLOW}from = "A"\nto = "B"\nstart = "10:15"'
    assert line.delays(scenario)["3"][-1] == 1800 + SLOW_S


def test_via_picks_one_of_two_routes_and_a_shuttle_is_slowed_each_time(line):
    timetable = pl.concat(
        [run("north", 480, "ABD"), run("south", 540, "ACD"), run("shuttle", 600, "ABDBABD")]
    )
    delays = line.delays(SLOW + 'from = "A"\nto = "D"\nvia = "B"', timetable)
    assert [delays[train][-1] for train in ("north", "south", "shuttle")] == [SLOW_S, 0, 2 * SLOW_S]


def test_a_closure_holds_trains_before_it_and_lets_those_inside_go_on(line):
    delays = line.delays('[[closure]]\nfrom = "A"\nto = "D"\nstart = "08:02"\nend = "08:30"')
    assert delays["1"] == delays["4"] == ON_TIME
    assert delays["2"] == pytest.approx([25 * 60] * 6, abs=0.1)


def test_a_shift_into_a_headway_costs_the_shortfall(line):
    assert line.delays("[[shift]]\ntrain = 2\nshift_s = -150")["2"] == [30] * 6


def test_a_cancelled_train_delays_nobody(line):
    delays = line.delays("[[delay]]\nline = 'A-D'\nend = '08:06'\ndelay_s = 1\n[[cancel]]\ntrain = 1")
    assert delays == {"2": [1] * 6, "3": ON_TIME, "4": ON_TIME}


def test_a_train_can_be_turned_short(line):
    events = line.plan("[[cancel]]\ntrain = 1\nbeyond = 'C'").events.filter(train="1")
    assert events.select("location", "event").row(-1) == ("C", "arrival")


@pytest.mark.parametrize(
    "route",
    [
        "like = 3\nshift_s = 100",
        "calls = [{location = 'A', departure = '10:01:40'}, {location = 'B', arrival = '10:06:40'}]",
    ],
)
def test_an_added_train_waits_for_its_headway(line, route):
    delays = line.delays(f"[[add]]\nname = 'extra'\n{route}")
    assert set(delays["extra"]) == {80}
    assert delays["3"] == ON_TIME


@pytest.mark.parametrize(
    ("place", "expected"),
    [("location = 'B'", [200, 200, 80, 80, 80, 80]), ("from = 'A'\nto = 'C'", [200, 140, 140, 80, 80, 80])],
)
def test_a_supplement_absorbs_delay_and_makes_the_journey_longer(line, place, expected):
    scenario = f"[[delay]]\ntrain = 3\ndelay_s = 200\n[[supplement]]\ntrain = 3\nadd_s = 120\n{place}"
    assert line.delays(scenario)["3"] == expected
    ends = [events.filter(train="3")["planned"][-1] for events in (line.plan(scenario).events, TIMETABLE)]
    assert ends[0] - ends[1] == timedelta(seconds=120)


@pytest.mark.parametrize(
    ("change", "knock_on_s"),
    [
        ("scale = 0.8", 200 + 144 - 300),
        ("headway_s = 150\nbasis = 'same_track'", 50),
        ("scale = 0.5\ntrack = 2", 80),
    ],
)
def test_headways_change(line, change, knock_on_s):
    assert line.delays(f"{LATE}[[minimum_headway]]\n{change}")["2"][-1] == knock_on_s


def test_blocking_times_give_headways_to_a_line_without_history(line):
    signalling = "[[signalling]]\nline_speed_kmh = 72\nblock_km = 2\n"
    headway_s = 12 + 12 + 6 + (2000 + 2000 + 200 + 200) / 20
    assert line.delays(LATE + signalling)["2"] == [200 + headway_s - 300] * 6
    assert (
        line.delays(LATE + signalling + "from = 'C'\nto = 'D'")["2"] == [80] * 4 + [200 + headway_s - 300] * 2
    )


def test_blocking_times_depend_on_the_train_ahead(line):
    timetable = pl.concat(
        [
            run("1", 480, "AB", category="freight"),
            run("2", 481, "AB"),
            run("3", 600, "AB"),
            run("4", 601, "AB"),
        ]
    )
    scenario = """
        [[signalling]]
        line_speed_kmh = 72
        block_km = 1
        [[rolling_stock]]
        category = "freight"
        length_m = 700
    """
    delays = line.delays(scenario, timetable)
    assert delays["2"][0] - delays["4"][0] == (700 - 200) / 20


def test_blocking_times_do_not_part_coupled_trains(line):
    timetable = pl.concat([run("1", 480, "AB"), run("2", 480, "AB"), run("3", 480, "BA")])
    trackless = timetable.with_columns(track=pl.lit(None, pl.String))
    assert line.delays("[[signalling]]\nline_speed_kmh = 72\nblock_km = 2", trackless)["2"] == [0, 0]


def test_a_priority_decides_who_goes_first(line):
    timetable = pl.concat([run("1", 480, "AB"), run("2", 480.5, "AB")])
    assert line.delays("", timetable) == {"1": [0, 0], "2": [150, 150]}
    assert line.delays("[[priority]]\ntrain = 1\nrank = 9", timetable) == {"1": [210, 210], "2": [0, 0]}


def test_a_train_that_seldom_runs_seldom_delays_others(line):
    delays = line.delays(LATE + "[[run_probability]]\ntrain = 1\nprobability = 0.25", runs=4000)
    assert delays["2"][-1] == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("link", "wait_s"),
    [
        ("[[turnaround]]", 140),
        ("[[connection]]\nlongest_wait_s = 180", 140),
        ("[[connection]]\nlongest_wait_s = 60", 0),
    ],
)
def test_trains_wait_for_each_other(line, link, wait_s):
    timetable = pl.concat([run("1", 480, "AB"), run("back", 490, "BA")])
    scenario = f"{LATE}{link}\nfrom_train = '1'\nto_train = 'back'\nlocation = 'B'\nminimum_s = 240"
    assert line.delays(scenario, timetable)["back"] == [wait_s] * 2


def test_a_thin_freight_stream_costs_what_queueing_theory_says(line):
    scenario = "[[freight_stream]]\nfrom = 'A'\nto = 'B'\ntrains_per_hour = 1\nstart = '06:00'\nend = '12:00'"
    delays = line.delays(scenario, pl.concat([run("1", 600, "AB"), run("4", 600, "BA")]), runs=20_000)
    # Pollaczek and Khinchine, for Poisson arrivals that each block the line for 180 s.
    assert delays["1"][0] == pytest.approx(180**2 / 3600 / 2 / (1 - 180 / 3600), rel=0.1)
    assert delays["4"] == [0, 0]


@pytest.mark.parametrize(
    ("entry", "mean_s"),
    [
        ("[[entry_delay]]\nprobability = 0.4\nshape = 2\nscale_s = 100", 0.4 * 100 * gamma(1.5)),
        ("[[train_fault]]\nprobability = 0.1\nscale_s = 200\nduring = 'run'", 3 * 0.1 * 200),
        ("[[train_fault]]\nprobability = 0.5\nscale_s = 200\nlocation = 'B'\nduring = 'dwell'", 100),
        ("[[running_noise]]\nmean_s = 30\nsigma_s = 5", 3 * 30),
    ],
)
def test_random_delays_have_their_means(line, entry, mean_s):
    delays = line.delays(entry + "\ncategory = 'freight'", runs=20_000)
    assert delays["3"][-1] == pytest.approx(mean_s, rel=0.05)
    assert delays["1"] == ON_TIME


def test_a_late_extra_train_does_not_redraw_faults_or_streams(line):
    random = """
        [[freight_stream]]
        like = 1
        trains_per_hour = 3
        [[infrastructure_fault]]
        from = "A"
        to = "B"
        per_day = 2
        median_duration_s = 600
        scale_s = 100
    """
    before, after = (
        line.delays(random + extra, runs=200)
        for extra in ("", "[[add]]\nname = 'x'\nlike = 3\nshift_s = 9000")
    )
    assert before["3"] == after["3"] != ON_TIME


def test_running_noise_is_normal(line):
    plan = line.plan("[[running_noise]]\nmean_s = 100\nsigma_s = 20", run("1", 480, "AB"))
    quantiles_s = propagate(plan.network, runs=10_000).quantiles_s[-1]
    assert quantiles_s[[1, 9, 17]] == pytest.approx(100 + 20 * np.array([-1.2816, 0, 1.2816]), abs=1.5)


def test_an_entry_applies_on_the_days_on_which_it_can(line):
    tomorrow = DAY + timedelta(1)
    timetable = pl.concat([TIMETABLE, run("1", 480, day=tomorrow)])
    plans = line.plans(f"[[delay]]\ntrain = 3\ndelay_s = 7\n{LATE}date = {tomorrow}", timetable)
    assert [plan.network.trigger_s.sum() for plan in plans] == [7, 200]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("[[dealy]]", "unknown key 'dealy'. Did you mean 'delay'?"),
        ("[[delay]]\ndelay = 3", "delay #1: unknown key 'delay'. Did you mean 'delay_s'?"),
        (
            f"{LATE}[[delay]]\ntrain = '33'\ndelay_s = 1",
            "delay #2: the timetable has no train '33'. Did you mean '3'?",
        ),
        (f"{LATE}location = 'b'", "no location 'b'. Did you mean 'B'?"),
        ("[[cancel]]\ncategory = ['local', 'fright']", "no category 'fright'. Did you mean 'freight'?"),
        (f"{LATE}date = 2025-06-13", "no day '2025-06-13'"),
        (f"{LATE}location = 'A'\nevent = 'arrival'", "it finds no arrival"),
        (f"{LATE}[[cancel]]\ntrain = 1", "delay #1: no train meets all its conditions"),
        ("[[delay]]\ndelay_s = -5", "delay #1 delay_s"),
        ("[[delay]]\ndelay_s = nan", "delay #1 delay_s"),
        ("[[cancel]]", "cancels every train"),
        ("[[cancel]]\nstart = '7h'", "'7h' is not a time of day"),
        ("[[closure]]\nfrom = 'A'\nto = 'B'\nstart = '23:00'\nend = '01:00'", "after midnight, write 25:10"),
        (f"{SLOW}from = 'A'\nto = 'B'\ntrack = 2", "no train runs from A to B on track 2"),
        (f"{SLOW}from = 'A'", "speed_restriction #1 to: Field required"),
        (f"{SLOW.replace('72', '200')}from = 'A'\nto = 'B'", "speed_kmh is above line_speed_kmh"),
        ("[[add]]\nname = 2\nlike = 1", "there is a train '2' already"),
        ("[[add]]\nname = 'x'", "give either like or calls"),
        ("[[add]]\nname = 'x'\ncalls = [{location = 'a', pass = '08:00'}]", "no location 'a'"),
        ("[[supplement]]\nlocation = 'B'\nadd_s = -90", "train 1 has only 60 s for its dwell"),
        ("[[supplement]]\ntrain = 1\nlocation = 'A'\nadd_s = 9", "none of its trains stops at A"),
        ("[[minimum_headway]]", "give either scale or headway_s"),
        ("[[minimum_headway]]\nscale = 1\npattern = 'pass-pass'", "no conflict"),
        (
            "[[freight_stream]]\ntrains_per_hour = 1\nlike = 4\nfrom = 'A'\nto = 'B'",
            "4 does not run from A to B",
        ),
        ("delay = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(line, scenario, message):
    with pytest.raises(KnockonError) as error:
        line.plans(scenario)
    assert str(error.value).startswith("s.toml: ")
    assert message in str(error.value)


def test_a_scenario_survives_being_written_out():
    own = f"""{LATE}start = 07:00:00\ndate = {DAY}
        [[add]]
        name = 'a "quoted" name'
        line = "X"
        calls = [{{location = "A", departure = "24:10"}}, {{location = "B", pass = "24:20", track = 3}}]
        [fitted_disruptions]
    """
    scenario = parse_toml(Scenario, own, "own")
    for path in EXAMPLES.iterdir():
        scenario = scenario.followed_by(parse_toml(Scenario, path.read_text(), path.name))
    assert parse_toml(Scenario, scenario.as_toml(), "again") == scenario


def test_a_retime_moves_each_event_as_the_last_one_named(line):
    shuttle = pl.concat([run("1", 480, "ABAB"), run("2", 600, "AB")])
    calls = '{ location = "B", event = "departure", shift_s = 0 }'
    calls += ', { location = "B", event = "arrival", visit = 2, shift_s = -45 }'
    scenario = f"[[retime]]\nshift_s = 20\nthen = [{calls}]"
    before, after = (line.plan(text, shuttle).network for text in ("", scenario))
    assert (after.planned_s - before.planned_s).tolist() == [20, 20, 0, 0, 0, -45, 20, 20]
    assert (after.supplement_s - before.supplement_s).tolist() == [0, 0, -20, 0, 0, -45, 0, 0]
    written = parse_toml(Scenario, scenario, "s")
    assert parse_toml(Scenario, written.as_toml(), "s") == written
    for wrong, words in [
        (("= 20", "= 61"), "only 60 s for its dwell"),
        (("= 2,", "= 3,"), "arrival at B on visit 3"),
        (('"B"', '"Q"'), "no location 'Q'"),
    ]:
        with pytest.raises(KnockonError, match=words):
            line.plan(scenario.replace(*wrong), shuttle)
