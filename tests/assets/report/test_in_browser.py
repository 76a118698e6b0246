"""The report in Chromium. `open_report` fails a test on any console message or request."""

import json
from datetime import timedelta
from importlib.resources import files

import jsonschema
import pytest

from assets.advice.advising import store_advice
from assets.advice.comparing import store_comparison
from assets.advice.options import AdviceOptions
from assets.forecasts.recorded_days import timetable_of
from assets.timetables.typical_day import typical_day
from benchmarks.report import wait_for_charts
from quality_checks.tables import all_tables
from quality_checks.tables.bookkeeping import PROPERTIES
from tests.assets.report.helpers import render, store
from tests.railways import DAY, DEFAULTS, derive_delays, frame, load, train

AWKWARD = "</script><!--<img src=x onerror=alert(1)>'\"{{7*7}} a.b[0]\\ é\u2028"
MARKS = "svg .role-mark > *"
# Keeps what the page asks vega-embed to draw.
LISTEN = """{
    let embed; window.specs = [];
    Object.defineProperty(window, "vegaEmbed", {
        set: (given) => (embed = given),
        get: () => (element, spec, options) => (specs.push(spec), embed(element, spec, options)),
    });
}"""
# Rows take long to check, and a parameter's `on` is Vega's own, which Vega-Lite hands through.
HEARD = """JSON.stringify(
    specs, (key, value) => key == "values" ? value.slice(0, 1) : key == "on" ? undefined : value
)"""


def pick(page, select, **option):
    select.select_option(**option)
    wait_for_charts(page)


def add_what_ifs(warehouse):
    timetable = timetable_of(warehouse, [typical_day(warehouse)])
    store(warehouse, timetable)
    store(warehouse, timetable, "closer", "[[minimum_headway]]\nscale = 0.8")
    store_comparison(warehouse, "typical", "closer")
    store_advice(warehouse, "typical", None, AdviceOptions(trials=8), DEFAULTS.calibration)


def test_every_kind_of_chart_is_drawn_from_valid_vega_lite_and_every_picker_works(demo_copy, open_report):
    add_what_ifs(demo_copy)
    open_report("").add_init_script(LISTEN)
    page = open_report(render(demo_copy))
    drawn = page.locator(".chart:visible").all()
    assert {chart.get_attribute("class").split()[1] for chart in drawn} == {
        *("hours", "backtest", "paths", "growth", "heat", "lines", "capacity"),
        *("changes", "calibration", "headways", "histogram", "days", "parts"),
    }
    assert all(chart.locator(MARKS).count() > 1 for chart in drawn)

    schema = json.loads((files("altair") / "vegalite/v6/schema/vega-lite-schema.json").read_bytes())
    for spec in json.loads(page.evaluate(HEARD)):
        top = "TopLevelLayerSpec" if "layer" in spec else "TopLevelUnitSpec"
        jsonschema.Draft7Validator(schema | {"$ref": f"#/definitions/{top}"}).validate(spec)

    pickers = page.locator(".picker").all()
    assert max(picker.locator("option").count() for picker in pickers) > 1
    for picker in pickers:
        last = picker.locator("option").count() - 1
        before = picker.locator(".view:visible").inner_html()
        pick(page, picker.locator("select"), index=last)
        assert (picker.locator(".view:visible").inner_html() != before) == (last > 0)
        assert all(chart.locator(MARKS).count() for chart in picker.locator(".chart:visible").all())


@pytest.fixture
def junction(warehouse):
    """Runs from 06:00 UTC on the first day of summer time, which is 09:00 in Helsinki."""

    def run(name, route, start_s, delay_s, day):
        events = ["departure", *["pass"] * (len(route) - 2), "arrival"]
        calls = [
            (place, event, None, start_s + 600 * n, delay_s)
            for n, (place, event) in enumerate(zip(route, events, strict=True))
        ]
        return train(name, *calls, day=day)

    last = DAY.replace(day=30)
    rows = [
        row
        for day, delay_s in ((last - timedelta(2), 300), (last - timedelta(1), 300), (last, 60))
        for name, route, start_s in (
            ("up", "ABC", 0),
            ("down", "CBA", 1200),
            ("noon", "ABC", 10800),
            ("branch", "XB", 0),
        )
        for row in run(name, route, start_s, delay_s, day)
    ]
    load(warehouse, frame(rows), "Europe/Helsinki")
    store(warehouse, timetable_of(warehouse, [last]))
    return warehouse


def test_the_diagram_follows_its_controls(junction, open_report):
    page = open_report(render(junction))
    recorded, forecast = page.locator(".paths").all()

    def choose(name, label):
        pick(page, page.locator(f"select[name={name}]"), label=label)

    def trains(side):
        return sorted(side.locator(".mark-text.role-mark text").all_text_contents())

    def tail_min():
        """How far the first tail reaches beyond its path, which itself takes 20 minutes."""
        tail, path = (
            recorded.locator(marks).first.evaluate("mark => mark.getBBox().width")
            for marks in (MARKS, ".planned_marks path")
        )
        return 20 * (tail - path) / path

    choose("start", "09:00")
    choose("length", "1 h")
    assert trains(recorded) == trains(forecast) == ["down", "up"]
    assert {"A", "B", "C", "09:00", "10:00"} <= set(
        forecast.locator(".role-axis-label text").all_text_contents()
    )
    choose("trains", "Towards C")
    assert trains(forecast) == ["up"]
    assert tail_min() == pytest.approx(1, abs=0.05)
    choose("records", "3 days")
    assert tail_min() == pytest.approx(5, abs=0.05)
    choose("length", "4 h")
    assert trains(forecast) == ["noon", "up"]

    forecast.locator(".mark-text.role-mark text", has_text="noon").hover(force=True)
    assert "noon" in page.locator("#vg-tooltip-element").inner_text()
    opacities = forecast.locator(".planned_marks path").evaluate_all(
        "paths => paths.map(path => +path.getAttribute('opacity'))"
    )
    assert min(opacities) < 0.5 < max(opacities)

    choose("length", "30 min")
    choose("start", "10:30")
    assert forecast.inner_text() == "No train runs here at this time."
    choose("corridor", "X \N{EN DASH} B (2 locations)")
    assert trains(forecast) == ["branch"]
    assert page.locator(".growth:visible").count() == 1


def test_names_from_the_data_stay_text(demo_copy, open_report):
    add_what_ifs(demo_copy)
    render(demo_copy)
    demo_copy.execute("INSERT INTO rejected_records VALUES ('f.csv', 2, 'wrong', 'x')")
    names = (
        "location",
        "train",
        "line",
        "track",
        "direction",
        "section",
        "forecast",
        "forecast_a",
        "forecast_b",
        "one",
        "other",
        "value",
    )
    others = (
        "category",
        "origin",
        "destination",
        "process",
        "group_key",
        "source",
        "reason",
        "detail",
        "scenario",
    )
    for table in (table for table in all_tables() if not table.view_sql and table != PROPERTIES):
        for column in table.columns:
            if column.type == "VARCHAR" and column.name.endswith((*names, *others)):
                change = f"{column.name} = {column.name} || ?"
                only = "dimension <> 'hour'" if column.name == "value" else "true"
                demo_copy.execute(f"UPDATE {table.name} SET {change} WHERE {only}", [AWKWARD])
    demo_copy.execute("UPDATE forecasts SET notes = [?]", [AWKWARD])
    demo_copy.set_property("notice", AWKWARD)
    page = open_report(render(demo_copy, f"typical{AWKWARD}", f"closer{AWKWARD}"))
    assert page.locator(".notice").text_content() == AWKWARD
    assert page.locator("#where-fragile b").text_content().endswith(AWKWARD)
    assert page.locator("select[name=trains] option").last.text_content().endswith(AWKWARD)
    page.locator(".heat:visible").locator(MARKS).first.hover()
    assert AWKWARD.strip() in page.locator("#vg-tooltip-element").text_content()
    page.locator("#ranked [data-train]").first.click()
    assert AWKWARD in page.locator(".summary strong").text_content()
    assert page.locator(".map title").first.text_content().endswith(AWKWARD)
    wait_for_charts(page)
    assert page.locator("img").count() == 0
    assert min(chart.locator(MARKS).count() for chart in page.locator(".chart:visible").all()) > 0


@pytest.mark.parametrize(
    ("calls", "n_diagrams"),
    [
        ([("A", "departure", None, 0, 30), ("B", "arrival", None, 0, 60)], 2),
        ([("A", "departure", None, 0, None), ("B", "arrival", None, 600, None)], 1),
        ([("A", "arrival", None, 0, 0)], 0),
    ],
    ids=["one train", "no actual times", "one event"],
)
def test_thin_records_give_a_sensible_page(warehouse, open_report, calls, n_diagrams):
    derive_delays(load(warehouse, frame(train("1", *calls, category=None, line=None))))
    store(warehouse, timetable_of(warehouse, [DAY]))
    page = open_report(render(warehouse))
    assert page.locator(".paths svg").count() == n_diagrams
    text = page.locator("main").inner_text()
    assert "Untested" in text
    assert not {"None", "nan", "NaN", "undefined", "null"} & set(text.split())


def test_an_engine_without_ranges_promises_none(demo_copy, open_report):
    for table in ("forecast_days", "backtest_days"):
        demo_copy.execute(f"UPDATE {table} SET within_3min_p10 = NULL, within_3min_p90 = NULL")
    demo_copy.execute("UPDATE backtest_scores SET days_in_80_band = NULL")
    page = open_report(render(demo_copy))
    assert "days in" not in page.locator("#answers").inner_text()
    assert page.locator(".backtest").locator(MARKS).count() == 2 * demo_copy.value(
        "SELECT max(n_days) FROM backtest_scores"
    )


def test_an_empty_home_says_what_to_do_in_every_section(warehouse, open_report):
    page = open_report(render(warehouse))
    assert min(section.locator(".nothing").count() for section in page.locator("section").all()) > 0


def test_the_page_fits_a_phone(demo_home, open_report):
    open_report("").set_viewport_size({"width": 390, "height": 800})
    page = open_report((demo_home / "report.html").read_text(encoding="utf-8"))
    assert page.evaluate("document.documentElement.scrollWidth") == 390
