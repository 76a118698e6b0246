import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.constraints.links.declared import check_links
from assets.forecasts.link_file import with_links_from
from assets.forecasts.settings import ENGINES
from assets.model.model import load_model
from assets.model.settings import ForecastSettings
from tests.railways import DEFAULTS, UNDISTURBED, forecast, frame, train

LINK = {"from_train": "in", "to_train": "out", "location": "B", "minimum_s": 300}
TIMETABLE = frame(
    train("in", ("A", "departure", "1", 0, None), ("B", "arrival", "1", 600, None))
    + train("out", ("B", "departure", "2", 780, None), ("C", "arrival", "2", 1400, None))
).drop("actual")


def delay_of_out(warehouse, settings=UNDISTURBED, timetable=TIMETABLE, **options):
    rows = forecast(timetable, load_model(warehouse, settings.calibration), settings, **options)
    return rows.filter(train="out")["mean_delay_s"][0]


@pytest.mark.parametrize(("engine", "order"), ENGINES)
def test_every_engine_honours_links_from_the_settings(warehouse, engine, order):
    cases = [
        ({"turnaround": [LINK]}, 120),
        ({"connection": [LINK | {"longest_wait_s": 180}]}, 120),
        ({"connection": [LINK | {"longest_wait_s": 60}]}, 0),
    ]
    for links, expected_s in cases:
        assert delay_of_out(warehouse, engine=engine, order=order, **links) == pytest.approx(
            expected_s, abs=1
        )


def test_a_block_passes_delay_from_one_trip_to_the_next(warehouse):
    blocked = TIMETABLE.with_columns(block=pl.lit("unit 1"))
    assert delay_of_out(warehouse, timetable=blocked) == 0
    assert (
        delay_of_out(warehouse, DEFAULTS, blocked, runs=2000)
        > delay_of_out(warehouse, DEFAULTS, runs=2000) + 20
    )


def test_a_declared_single_track_holds_the_opposing_train(warehouse):
    opposing = TIMETABLE.with_columns(pl.col("location").replace("C", "A"))
    settings = UNDISTURBED.changed(headways={"single_track": [{"between": ["A", "B"], "headway_s": 240}]})
    assert delay_of_out(warehouse, settings, opposing) == pytest.approx(60)


def test_links_are_read_from_a_file(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text(
        "\ufeffFrom_Train;to_train;location;minimum_s;longest_wait_s\n007;2;B;120;300\n2;3;C;600;\n"
    )
    settings = with_links_from(path, ForecastSettings())
    assert [(link.from_train, link.longest_wait_s) for link in settings.connection] == [("007", 300)]
    assert [link.minimum_s for link in settings.turnaround] == [600]
    path.write_text("from_train,to_train,location,minimum_s\n1,2,B,soon\n")
    with pytest.raises(KnockonError, match=r"links.csv: line 2: minimum_s.*'soon'"):
        with_links_from(path, ForecastSettings())


def test_a_link_that_the_timetable_cannot_have_is_reported():
    (note,) = check_links(TIMETABLE, ForecastSettings(turnaround=[LINK | {"to_train": "outt"}]).declared)
    assert "no train outt at B. Did you mean 'out'?" in note
