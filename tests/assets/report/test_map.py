"""The lines that the map infers, where it puts them, and the figures on them."""

import json
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assets.forecasts.own_timetable import own_timetable
from assets.report.lines import stretches_under
from assets.report.network_map import network_map
from assets.report.schematic import faults, filled_in, schematic
from quality_checks.tables.positions import LOCATION_POSITIONS
from tests.assets.report.helpers import store
from tests.assets.scenarios.helpers import DAY, run
from tests.railways import DEFAULTS


def test_an_express_runs_over_the_stopping_trains_line_but_a_chord_is_its_own():
    runs = {"AB": 300, "BC": 300, "AC": 330, "CD": 600, "AD": 400}
    trains_at = {place: {train for train in ("ABC", "AC", "CD", "AD") if place in train} for place in "ABCD"}
    under = stretches_under({frozenset(ends): run_s for ends, run_s in runs.items()}, trains_at)
    assert under.filter(start="A", end="C").select("one", "other").rows() == [("A", "B"), ("B", "C")]
    assert {one + other for one, other in under.select("one", "other").rows()} == {"AB", "BC", "CD", "AD"}


def _ends(*lines):
    return np.array([pair for line in lines for pair in pairwise(line)])


def test_a_ring_with_branches_is_drawn_on_the_points_of_the_compass_without_a_fault():
    ends = _ends([*range(10), 0], [0, 10, 11, 12], [11, 13, 14], [5, 15, 16], [17, 18, 19])
    points = schematic(20, ends, np.full(len(ends), 300.0))
    eighths = np.angle(points[ends[:, 0]] - points[ends[:, 1]]) / (np.pi / 4)
    assert eighths == pytest.approx(eighths.round(), abs=0.02)
    assert faults(points, ends) == 0
    assert faults(np.array([0, 2 + 2j, 2, 2j]), _ends([0, 1], [2, 3])) == 1


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(30, 9000)), min_size=1, max_size=25)
)
def test_any_network_gets_a_place_for_everything(runs):
    run_s = {tuple(sorted((one, other + 10 * (one == other)))): time_s for one, other, time_s in runs}
    places, ends = np.unique(list(run_s), return_inverse=True)
    points = schematic(len(places), ends.reshape(-1, 2), np.array(list(run_s.values()), float))
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(3))) == len(places)


def test_a_place_without_coordinates_lies_between_its_neighbours_or_out_along_its_branch():
    given = np.array([0, np.nan, 30 + 30j, np.nan, np.nan])
    points = filled_in(given, _ends(range(5)), np.array([100.0, 200, 100, 100]))
    assert points[:3] == pytest.approx([0, 10 + 10j, 30 + 30j])
    assert 0 < abs(points[3] - points[2]) < abs(points[4] - points[2])


def _map(warehouse, timetable, scenario=None):
    store(warehouse, timetable, scenario=scenario, runs=2)
    return network_map(
        warehouse, {"forecast": "typical", "measure": None}, timetable["service_date"][0], None
    )


def test_a_stretch_counts_every_train_over_it(warehouse):
    trains = [
        run("1", 480, "ABC"),
        run("2", 500, "CBA"),
        run("fast", 600, "AC", run_min=8),
        run("off", 0, "AB"),
    ]
    found = _map(warehouse, pl.concat(trains), '[[cancel]]\ntrain = "off"')
    assert found["data"]["stretches"].select("one", "other", "n_trains", "peak").rows() == [
        (0, 1, 3, 2),
        (1, 2, 3, 2),
    ]
    assert found["system"] is None


def _feed(folder):
    files = {
        "agency": "agency_name,agency_timezone\nx,UTC",
        "routes": "route_id,route_type\nr,2",
        "trips": "route_id,service_id,trip_id\nr,s,t",
        "calendar_dates": f"service_id,date,exception_type\ns,{DAY:%Y%m%d},1",
        "stops": "stop_id,stop_name,stop_lat,stop_lon\na,A,60,10\nb,B,60,12\nc,C,61,12\nd,D,0,0",
        "stop_times": "trip_id,stop_id,stop_sequence,arrival_time,departure_time\n"
        + "\n".join(f"t,{stop},{n},08:{n}0:00,08:{n}0:00" for n, stop in enumerate("abcd")),
    }
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text)
    return folder


def _railml(folder):
    coordinates = {"A": "60 10", "B": "60.0 12 33", "C": "61 12", "D": "0 0 0"}
    places = "".join(f'<ocp id="{name}"><geoCoord coord="{at}"/></ocp>' for name, at in coordinates.items())
    calls = "".join(
        f'<ocpTT ocpRef="{name}">'
        f'<times scope="scheduled" arrival="08:{n}0:00" departure="08:{n}0:00"/></ocpTT>'
        for n, name in enumerate("ABCD")
    )
    (folder / "plan.xml").write_text(
        f'<railml version="2.2"><infrastructure>{places}</infrastructure><timetable>'
        f'<trainPart id="p"><ocpsTT>{calls}</ocpsTT></trainPart><train id="t" type="operational">'
        '<trainPartSequence sequence="1"><trainPartRef ref="p"/></trainPartSequence>'
        "</train></timetable></railml>"
    )
    return folder / "plan.xml"


@pytest.mark.parametrize("write", [_feed, _railml])
def test_coordinates_in_a_timetable_file_place_the_map(warehouse, tmp_path, write):
    (folder := tmp_path / "plan").mkdir()
    found = _map(warehouse, own_timetable(warehouse, write(folder), DAY, {}, DEFAULTS.timetables))
    a, b, c, _ = found["data"]["places"].select("x", "y").to_numpy() @ [1, -1j]
    # At 60 degrees north, two of longitude are as long as one of latitude.
    assert (c - b) / (b - a) == pytest.approx(1j)
    assert (found["system"], found["n_unplaced"]) == ("degrees", 1)


def test_a_netzgrafik_keeps_its_drawing(warehouse, real_data):
    path = real_data / "timetables" / "netzgrafik" / "Demo_OL_LZ.json"
    own_timetable(warehouse, path, DAY, {}, DEFAULTS.timetables)
    drawn = {(node["positionX"], -node["positionY"]) for node in json.loads(path.read_bytes())["nodes"]}
    assert set(warehouse.read(LOCATION_POSITIONS, system="drawing").select("east", "north").rows()) == drawn
