import json
from contextlib import closing
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from assets.capacity.charts import capacity_chart
from assets.capacity.refresh import refresh_line_capacity
from assets.records import demo
from assets.warehouse.migrations import create_warehouse
from pipelines.settings import Settings
from propagation import capacity
from quality_checks.tables import capacity as tables
from tests.assets.capacity.railways import DAY, assess, declaring, train

TABLES = [
    tables.LINE_CAPACITY,
    tables.CAPACITY_CURVES,
    tables.OCCUPANCY,
    tables.CRITICAL_CHAINS,
    tables.CRITICAL_POINTS,
    tables.THIN_BUFFERS,
]


@pytest.fixture(scope="module")
def records():
    return demo.generate(days=8).records


@pytest.fixture(scope="module")
def demo_warehouse(tmp_path_factory, records):
    with closing(create_warehouse(tmp_path_factory.mktemp("capacity") / "demo.duckdb")) as warehouse:
        assess(warehouse, records, Settings())
        yield warehouse


def planted(buffers_s, categories=("local",)):
    """Trains 120 s and a buffer apart, of which 60% are late, by 180 s on average."""
    random = np.random.default_rng(5)
    starts_min = 240 + np.cumsum(120 + buffers_s) / 60
    return pl.concat(
        train(
            str(number),
            start_min,
            "A 5 B",
            category=categories[number % len(categories)],
            late_s=round((random.random() < 0.6) * random.exponential(180)),
            day=DAY + timedelta(day),
        )
        for day in range(8)
        for number, start_min in enumerate(starts_min)
    )


def test_a_clock_face_line_gets_the_capacity_of_its_planted_figures(warehouse):
    assess(warehouse, planted(np.full(179, 240)), declaring(120, "AB"))
    (row,) = warehouse.read(tables.LINE_CAPACITY).to_dicts()
    line = capacity.Line([1], [1], [True], [0.6], [180], [[120]])
    truth = capacity.simulated_capacity(capacity.LineSimulation(line), capacity.degenerate())
    assert (row["section"], row["buffer_family"], row["peak_trains_per_hour"]) == ("A to B", "degenerate", 10)
    assert (row["delay_probability"], row["mean_delay_s"]) == pytest.approx((0.6, 180), rel=0.08)
    assert (row["mean_headway_s"], row["mean_buffer_s"]) == pytest.approx((120, 240), rel=0.01)
    assert row["nominal_capacity_per_hour"] == pytest.approx(truth.trains(3600), rel=0.03)
    assert row["strele_capacity_per_hour"] == pytest.approx(capacity.strele_capacity(line).trains(3600), 0.03)
    assert row["exponential_bias"] < -0.05


def test_random_buffers_are_fitted_and_ranks_are_honoured(warehouse, caplog):
    buffers_s = np.random.default_rng(1).exponential(200, 200).round()
    assess(warehouse, planted(buffers_s, ("local", "freight")), declaring(120, "AB"))
    (row,) = warehouse.read(tables.LINE_CAPACITY).to_dicts()
    assert row["buffer_family"] != "empirical"
    assert row["exponential_bias"] == pytest.approx(0, abs=0.04)
    assert row["passenger_share"] == pytest.approx(0.5, abs=0.02)
    ranked = declaring(120, "AB", ranks={"local": 1, "fright": 2})
    refresh_line_capacity(warehouse, ranked.capacity, ranked.calibration)
    assert warehouse.value("SELECT utilisation FROM line_capacity") > 1.03 * row["utilisation"]
    assert "Did you mean 'freight'" in caplog.text


def test_planted_buffers_reach_the_capacity_through_their_stored_fit(warehouse):
    # Trains run in bunches: two buffers in three are short, and the rest long.
    random, levels = np.random.default_rng(2), (np.arange(60) + 0.5) / 60
    buffers_s = np.concatenate([stats.norm.ppf(levels, *peak) for peak in [(40, 12), (40, 12), (640, 60)]])
    settings = declaring(120, "B", {"location": "A", "headway_s": 60}, runs=300)
    assess(warehouse, planted(random.permutation(buffers_s).round()), settings, with_fits=True)
    line = capacity.LineSimulation(capacity.Line([1], [1], [True], [0.6], [180], [[120]]))

    def rated(buffers):
        return pytest.approx(capacity.simulated_capacity(line, buffers).trains(3600), rel=0.04)

    (row,) = warehouse.read(tables.LINE_CAPACITY).to_dicts()
    assert (row["fitted_family"], row["fitted_rejected"]) == ("normal_mixture_2", False)
    assert row["fitted_group_key"].startswith("B ")
    assert row["fitted_capacity_per_hour"] == rated(capacity.empirical(buffers_s))
    assert row["fitted_capacity_per_hour"] < 0.92 * row["exponential_capacity_per_hour"]
    curve = warehouse.read(tables.CAPACITY_CURVES, buffer_distribution="fitted").sort("mean_buffer_s")
    least_s = np.interp(0, curve["accepted_knock_on_s"] - curve["knock_on_s"], curve["mean_buffer_s"])
    assert 3600 / (least_s + 120) == pytest.approx(row["fitted_capacity_per_hour"], rel=0.03)

    # Whatever is stored decides, and only the fitted columns follow it.
    stored = (
        "UPDATE distribution_fits SET family = 'degenerate', parameters = ?, rejected = true WHERE chosen"
    )
    for value_s in (200, -30):
        warehouse.execute(stored, [json.dumps({"value_s": value_s})])
        refresh_line_capacity(warehouse, settings.capacity, settings.calibration)
        (even,) = warehouse.read(tables.LINE_CAPACITY).to_dicts()
        assert (even["fitted_capacity_per_hour"], even["fitted_rejected"]) == (
            rated(capacity.degenerate()),
            True,
        )
    warehouse.execute("DELETE FROM distribution_fits")
    refresh_line_capacity(warehouse, settings.capacity, settings.calibration)
    (without,) = warehouse.read(tables.LINE_CAPACITY).to_dicts()
    assert without == row | dict.fromkeys(name for name in row if name.startswith("fitted_"))
    assert not warehouse.count(tables.CAPACITY_CURVES, buffer_distribution="fitted")


def test_one_crowded_hour_does_not_stand_for_the_day(warehouse):
    starts_min = [*range(360, 1320, 20), *range(1380, 1410, 3)]
    timetable = pl.concat(train(str(at), at, "A 5 B", late_s=at % 70) for at in starts_min)
    assess(warehouse, timetable, declaring(120, "AB"))
    assert warehouse.value("SELECT trains_per_hour FROM line_capacity") == pytest.approx(58 / 17)


def test_the_demo_is_fullest_at_its_planted_bottleneck(demo_warehouse):
    (row,) = demo_warehouse.read(tables.LINE_CAPACITY, is_bottleneck=True).to_dicts()
    assert {row["from_location"], row["to_location"]} == {"Alder Junction", "Highmoor"}
    assert row["tightest_location"] == "Kingsmere"
    points = demo_warehouse.frame("SELECT DISTINCT location, kind FROM critical_points").rows()
    assert set(points) == {("Alder Junction", "join"), ("Thistledown", "overtake")}


def test_chains_add_up_to_the_occupancy(demo_warehouse):
    sums = demo_warehouse.frame(
        "SELECT occupied_s, sum(headway_s) AS chain_s FROM occupancy LEFT JOIN critical_chains"
        " USING (section, hour) GROUP BY section, hour, occupied_s"
    )
    assert len(sums) > 100
    assert sums["chain_s"].to_list() == pytest.approx(sums["occupied_s"].to_list())


def test_stored_curves_cross_the_level_of_service_at_the_least_buffer(demo_warehouse):
    found = demo_warehouse.read(tables.LINE_CAPACITY).to_dicts()
    assert len(found) >= 6
    for row in found:
        curves = demo_warehouse.read(tables.CAPACITY_CURVES, section=row["section"])
        own = curves.filter(buffer_distribution="timetable").sort("mean_buffer_s")
        spare_s = own["accepted_knock_on_s"] - own["knock_on_s"]
        assert np.interp(0, spare_s, own["mean_buffer_s"]) == pytest.approx(row["min_buffer_s"], rel=0.05)
        assert (row["utilisation"] > 1) == (row["knock_on_s"] > row["accepted_knock_on_s"])
    assert "Timetable" in capacity_chart(curves.to_dicts(), planned_buffer_s=row["mean_buffer_s"]).to_json()


@pytest.mark.parametrize(
    ("thinned", "empty"),
    [
        (lambda rows: rows.filter(pl.col("train") == pl.col("train").first()), TABLES),
        (lambda rows: rows.head(1), TABLES),
        (lambda rows: rows.with_columns(actual=None), TABLES),
        (lambda rows: rows.filter(event="arrival"), TABLES[:-1]),
    ],
    ids=["one train", "one event", "no actual times", "arrivals only"],
)
def test_thin_records_give_empty_tables(warehouse, records, thinned, empty):
    assess(warehouse, thinned(records), Settings())
    assert [table.name for table in empty if warehouse.count(table)] == []


def test_directions_stand_in_for_missing_tracks(warehouse, records, demo_warehouse):
    assess(warehouse, records.with_columns(track=None, category=None, line=None), Settings())
    trunk = "SELECT nominal_capacity_per_hour FROM line_capacity WHERE section = 'Alder Junction to Highmoor'"
    assert warehouse.value(trunk) == pytest.approx(demo_warehouse.value(trunk), rel=0.2)


def test_the_six_tracks_of_the_brussels_tunnel(warehouse, real_data):
    month = pl.read_parquet(max((real_data / "brussels").glob("*.parquet")))
    recent = month.filter(pl.col("service_date").rank("dense") <= 4)
    assess(warehouse, recent.with_columns(cancelled=False), Settings())
    tunnel = warehouse.read(tables.LINE_CAPACITY).filter(pl.col("track").str.starts_with("0/")).sort("track")
    assert tunnel["track"].to_list() == [f"0/{number}" for number in range(1, 7)]
    assert tunnel["from_location"].to_list() == ["BRUSSEL-ZUID", "BRUSSEL-NOORD"] * 3
    assert tunnel["nominal_capacity_per_hour"].is_between(8, 16).all()
    assert tunnel["is_bottleneck"].any()
