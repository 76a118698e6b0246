"""From the map to the paths to a train, and one forecast against another, in Chromium."""

import re
import zipfile

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.forecasts.requests import stored_forecast
from assets.report.against import against
from assets.report.workbook import write_report_workbook
from benchmarks.report import wait_for_charts
from tests.assets.report.helpers import render, store, words
from tests.assets.scenarios.helpers import DAY, run

FORMULA = '=HYPERLINK("x")'
TIMETABLE = pl.concat(
    [run("1", 480), run("2", 485), run(FORMULA, 600, "PQR"), run("007", 615, "RQP"), run("gone", 500)]
)
TURN = f"[[turnaround]]\nfrom_train = '{FORMULA}'\nto_train = '007'\nlocation = 'R'\nminimum_s = 600\n"


@pytest.fixture
def two(warehouse):
    store(warehouse, TIMETABLE, "before", TURN)
    changes = '[[shift]]\ntrain = "2"\nshift_s = -240\n[[cancel]]\ntrain = "gone"\n'
    store(warehouse, TIMETABLE, "after", TURN + changes + '[[add]]\nname = "new"\nlike = "1"\nshift_s = 1800')
    return warehouse


def test_clicks_lead_from_the_map_to_the_paths_to_the_reasons(two, open_report):
    page = open_report(render(two, "after"))
    corridor, summary = page.locator("select[name=corridor] option:checked"), page.locator(".summary")
    assert page.locator(".panel tr").first.inner_text().startswith("R")
    for view in ("load", "punctuality"):
        before = page.locator(".map").inner_html()
        page.select_option("select[name=view]", view)
        assert page.locator(".map").inner_html() != before

    first = page.locator(".stretch").first
    width = first.bounding_box()["width"]
    for button, times in (("Zoom in", 2), ("Zoom out", 1)):
        page.get_by_label(button).click()
        assert first.bounding_box()["width"] == pytest.approx(times * width, rel=0.15)

    assert "4 locations" in corridor.inner_text()
    place = page.locator(".map circle", has_text="Q")
    place.hover()
    assert page.locator(".panel h4").inner_text() == "Q"
    place.click()
    wait_for_charts(page)
    assert "3 locations" in corridor.inner_text()
    assert page.locator("#paths").bounding_box()["y"] < 100

    page.locator("#late input").fill("nobody")
    page.keyboard.press("Enter")
    assert "no train “nobody”" in summary.inner_text()
    page.locator(".paths .mark-text.role-mark text", has_text="007").click(force=True)
    assert re.match(
        r"Train 007 \(R-P, R 10:15 to P\) ends .* average: turnaround \d min", summary.inner_text()
    )
    assert page.locator("#late tbody tr").first.inner_text().split("\t")[:3] == [
        FORMULA,
        "Turnaround",
        "R",
    ]
    page.locator("#late tbody a").first.click()
    assert FORMULA in summary.inner_text()
    assert page.locator(".alone").is_visible()

    page.locator("#ranked [data-on-train='2']").click()
    wait_for_charts(page)
    assert "4 locations" in corridor.inner_text()
    assert page.locator(".planned_marks path[stroke-width='3']").count() == 1

    page.emulate_media(media="print")
    assert page.locator("nav:visible, button:visible").count() == 0
    assert page.locator(".map svg").is_visible()


def test_a_comparison_marks_what_changed_on_the_map_and_the_diagram(two, open_report):
    html = render(two, "after", "before")
    assert "1 added, 1 taken out, 1 with other times or calls, 3 unchanged" in words(html, "against")
    page = open_report(html)
    fills = {
        circle.text_content(): circle.get_attribute("fill") for circle in page.locator(".map circle").all()
    }
    assert {name for name, fill in fills.items() if fill == "white"} >= set("PQR")
    assert fills["A"] != "white"
    page.select_option("select[name=start]", label="08:00")
    wait_for_charts(page)
    before, after = page.locator(".paths").all()
    assert sorted(before.locator(".mark-text.role-mark text").all_text_contents()) == ["1", "2", "gone"]
    inks = after.locator(".planned_marks path").evaluate_all(
        "all => all.map(one => one.getAttribute('stroke'))"
    )
    assert inks[1:] == ["#d55e00", "#009e73"]
    assert after.locator(".former_marks path").count() == 2


def test_other_random_numbers_are_only_noise(warehouse):
    trains = pl.concat(run(str(number), 20 * number) for number in range(60))
    store(warehouse, trains, "a")
    store(warehouse, trains, "b", '[[delay]]\ntrain = "7"\ndelay_s = 900', seed=1)
    rows = against(warehouse, "b", DAY, "a")["rows"].filter(dimension="train")
    verdicts = dict(rows.select("value", "mean_delay_s_verdict").rows())
    assert verdicts["7"] == "worse"
    assert list(verdicts.values()).count("noise") >= 50
    with pytest.raises(KnockonError, match="against itself"):
        against(warehouse, "b", DAY, "b")
    with pytest.raises(KnockonError, match="no forecast 'c'"):
        against(warehouse, "b", DAY, "c")


def test_the_workbook_has_the_stored_figures_and_keeps_text_as_text(two, tmp_path):
    render(two, "after")
    path = tmp_path / "report.xlsx"
    write_report_workbook(two, stored_forecast(two, "after"), "before", path)
    sheets = pl.read_excel(path, sheet_id=0)
    link = sheets["Connections and turnarounds"].row(0, named=True)
    assert (link["from_train"], link["to_train"], f"{link['planned']:%H:%M}") == (FORMULA, "007", "10:15")
    stored = two.frame("FROM weak_points ORDER BY rank")["delay_saved_s"]
    assert sheets["Weak points"]["delay_saved_s"].to_list() == pytest.approx(stored.to_list())
    assert set(sheets["Columns"]["sheet"]) == set(sheets) - {"About", "Columns"} >= {"Why late", "Comparison"}
    with zipfile.ZipFile(path) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
