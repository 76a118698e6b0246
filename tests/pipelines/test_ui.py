"""`knockon ui`, in a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect

from assets.base.home import Home
from assets.warehouse.publishing import published
from quality_checks.tables.forecasts import FORECAST_SUMMARIES

PATIENCE_MS = 120_000
JOBS = "locations/pipelines.definitions/jobs"


@pytest.fixture(scope="module")
def home(demo_home, tmp_path_factory):
    return Home(shutil.copytree(demo_home, tmp_path_factory.mktemp("ui") / "home"))


@pytest.fixture(scope="module")
def address(home):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name("knockon"), "ui", "--home", home.root, "--port", str(port)]
    with subprocess.Popen(command, start_new_session=True) as server:
        try:
            for _ in range(PATIENCE_MS // 250):
                assert server.poll() is None
                with suppress(httpx.TransportError):
                    httpx.get(f"http://127.0.0.1:{port}/server_info", trust_env=False)
                    break
                time.sleep(0.25)
            yield f"http://127.0.0.1:{port}"
        finally:
            os.killpg(server.pid, signal.SIGINT)


@pytest.fixture
def page(browser, address):
    page = browser.new_page(base_url=address, viewport={"width": 1700, "height": 1400})
    page.set_default_timeout(PATIENCE_MS)
    page.route(lambda url: not url.startswith(address), lambda route: route.abort())
    yield page
    page.close()


def shows(page, *texts):
    for text in texts:
        expect(page.get_by_text(text).first).to_be_visible(timeout=PATIENCE_MS)


def test_lineage_schemas_and_checks_are_shown(page, home):
    page.goto("/asset-groups")
    shows(page, "records", "headways", "distributions", "forecasts", "capacity", "report")
    page.goto("/assets/minimum_headways")
    shows(page, "One row is a kind of conflict", "The station, junction or timing point.", "Row count")
    page.goto("/assets/minimum_headways?view=checks")
    shows(page, "meets_declaration", "Passed")
    with published(home) as warehouse:
        last_day = warehouse.value("SELECT max(service_date) FROM service_days")
    page.goto(f"/assets/loaded_days?view=partitions&partition={last_day}")
    shows(page, str(last_day), "n_measured")


def test_a_scenario_can_be_launched_and_rerun(page, home):
    scenario = home.root / "signals.toml"
    scenario.write_text("[[minimum_headway]]\nscale = 1.5")
    config = "ops: {forecast_events: {config: {name: slow, scenario: signals.toml, runs: 50}}}"

    def knock_on_s():
        expect(page.get_by_text("Success", exact=True).first).to_be_visible(timeout=PATIENCE_MS)
        with published(home) as warehouse:
            overall = warehouse.read(FORECAST_SUMMARIES, dimension="all")
        return dict(overall.select("forecast", "knock_on_s").rows())

    page.goto(f"/{JOBS}/forecast/playground/setup?config={quote(config)}")
    page.get_by_role("button", name=re.compile("Launch run", re.IGNORECASE)).click()
    page.wait_for_url("**/runs/*")
    first_run, before = page.url, knock_on_s()
    assert before["slow"] > before["typical"]

    scenario.write_text("[[minimum_headway]]\nscale = 0.5")
    page.get_by_role("button", name="Re-execute all").click()
    page.wait_for_url(lambda url: "/runs/" in url and url != first_run)
    page.reload()
    assert knock_on_s()["slow"] < before["typical"]


def test_a_busy_port_is_reported(address, home, knockon):
    done = knockon("ui", "--home", home.root, "--port", address.rsplit(":")[-1])
    assert "Try another --port" in done.stderr
