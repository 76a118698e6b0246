import shutil
from contextlib import closing

import pytest

from assets.warehouse.migrations import create_warehouse
from benchmarks.report import wait_for_charts


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a report with every chart drawn. Any console message, dialog or request fails the test."""
    complaints, path = [], tmp_path / "report.html"

    def open_(html):
        path.write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        wait_for_charts(page)
        return page

    # A reader far from the railway must still see the railway's clock.
    with browser.new_page(viewport={"width": 1280, "height": 800}, timezone_id="America/Denver") as page:
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: (complaints.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        yield open_
    assert not complaints


@pytest.fixture
def demo_copy(demo_home, tmp_path):
    """The demo's database, free to change."""
    shutil.copy(demo_home / "knockon.duckdb", tmp_path)
    with closing(create_warehouse(tmp_path / "knockon.duckdb")) as warehouse:
        yield warehouse
