"""What the demo shows, and what analysts do with its database."""

import csv
import io
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

from assets.base.toml_files import parse_toml
from pipelines.settings import Settings
from quality_checks.dictionary import data_dictionary
from quality_checks.tables.forecasts import FORECAST_DAYS, FORECAST_EVENTS, FORECAST_SUMMARIES
from tests.railways import queueing_line

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_closing_summary_tells_a_planner_what_matters(demo_home):
    summary = (demo_home.parent / "demo.txt").read_text()
    for part in ("synthetic", "% within 3 minutes", "Kingsmere", str(demo_home / "report.html")):
        assert part in summary


@pytest.mark.parametrize("dimension", ["location", "line", "category", "hour"])
def test_summaries_agree_with_the_events(demo, dimension):
    events = demo.read(FORECAST_EVENTS, forecast="typical").with_columns(
        hour=pl.col("planned").dt.strftime("%H")
    )
    expected = (
        events.group_by(dimension)
        .agg(
            pl.col("p_within_5min", "mean_delay_s").mean(),
            share=pl.col("knock_on_s").sum() / pl.col("mean_delay_s").sum(),
            median=pl.col("delay_quantiles_s").explode().quantile(0.5, "lower"),
        )
        .sort(dimension)
    )
    found = demo.read(FORECAST_SUMMARIES, forecast="typical", dimension=dimension).sort("value")
    assert found["value"].to_list() == expected[dimension].to_list()
    assert found.select("within_5min", "mean_delay_s", "knock_on_share").to_numpy() == pytest.approx(
        expected[:, 1:4].to_numpy()
    )
    assert found["median_delay_s"].to_numpy() == pytest.approx(expected["median"].to_numpy(), abs=3)


def test_a_day_lies_within_its_own_band(demo):
    day = demo.read(FORECAST_DAYS, forecast="typical").row(0, named=True)
    assert day["within_3min_p10"] < day["within_3min"] < day["within_3min_p90"]


def test_cancelled_events_are_never_punctual(demo):
    events = demo.frame("FROM events").filter(pl.col("cancelled") | pl.col("delay_s").is_not_null())
    on_time = demo.value("SELECT sum(within_3min * n_events) / sum(n_events) FROM punctuality_by_line")
    assert events["cancelled"].any()
    assert on_time == pytest.approx((events["delay_s"] < 180).sum() / len(events))


@pytest.mark.parametrize(
    "sql", examples("cookbook.md", "sql"), ids=lambda sql: sql.split("FROM")[1].split()[0]
)
def test_every_cookbook_question_has_an_answer(demo, sql):
    assert len(demo.frame(sql)) > 0


def test_the_settings_page_gives_the_real_defaults():
    shown = parse_toml(Settings, examples("settings.md", "toml")[0], "settings.md")
    assert shown == Settings()
    measure, known = (
        parse_toml(Settings, text, "settings.md") for text in examples("settings.md", "toml")[1:3]
    )
    assert measure.forecast.measure.in_words
    assert known.headways.declarations


def test_the_data_dictionary_is_current():
    assert (DOCS / "tables.md").read_text() == data_dictionary() + "\n", "run `make docs`"


def test_query_prints_csv_in_which_text_stays_text(demo_home, knockon):
    done = knockon(
        "query",
        "SELECT '=SUM(A1)' AS name, '007' AS train, -5 AS delay_s, [1, 2] AS list",
        "--csv",
        "--home",
        demo_home,
    )
    assert list(csv.reader(io.StringIO(done.stdout))) == [
        ["name", "train", "delay_s", "list"],
        ["'=SUM(A1)", "007", "-5", "[1, 2]"],
    ]


@pytest.mark.parametrize(("name", "read"), [("it's.parquet", pl.read_parquet), ("out.csv", pl.read_csv)])
def test_query_exports(demo_home, demo, knockon, tmp_path, name, read):
    assert knockon("query", "FROM worst_places", "-o", tmp_path / name, "--home", demo_home).returncode == 0
    assert read(tmp_path / name)["location"].equals(demo.frame("FROM worst_places")["location"])


@pytest.mark.parametrize(
    ("sql", "message"), [("DELETE FROM events", "read-only"), ("FROM event", "Did you mean"), ("", "no rows")]
)
def test_query_refuses_clearly(demo_home, knockon, sql, message):
    done = knockon("query", sql, "--home", demo_home)
    assert done.returncode == 1
    assert message in done.stderr


def test_query_in_an_empty_home_says_how_to_start(tmp_path, knockon):
    assert "knockon run" in knockon("query", "SELECT 1", "--home", tmp_path).stderr


def test_another_railway_is_not_mixed_into_the_demo(demo_home, knockon, tmp_path):
    shutil.copy(demo_home / "knockon.duckdb", tmp_path)
    queueing_line(days=1).write_csv(tmp_path / "mine.csv")
    assert "another --home" in knockon("ingest", tmp_path / "mine.csv", "--home", tmp_path).stderr
