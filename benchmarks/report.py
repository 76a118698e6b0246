"""The report's size, and the time to build it and to open it in Chromium: python -m benchmarks.report HOME

The targets are 10 MB, and 3 s until every chart is drawn. The home is left as it is.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.report.page import render_report
from assets.report.vega_bundle import vega_bundle
from assets.warehouse.publishing import published
from pipelines.settings import load_settings

TARGET_MB, TARGET_S = 10, 3
_QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


@contextmanager
def chromium() -> Iterator[Browser]:
    path = shutil.which("chromium")
    if not path:
        raise KnockonError("chromium is not on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


def wait_for_charts(page: Page, within: str = "main") -> None:
    page.locator(f"{within} [aria-busy=true]:visible").first.wait_for(state="detached")


def _opening_s(browser: Browser, report: Path) -> tuple[float, float, float]:
    """Until the first screen and until every chart, and the processor time of the page's own thread."""
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        start = time.perf_counter()
        page.goto(report.as_uri())
        wait_for_charts(page, "#answers")
        first_screen_s = time.perf_counter() - start
        wait_for_charts(page)
        all_s = time.perf_counter() - start
        metrics = {one["name"]: one["value"] for one in session.send("Performance.getMetrics")["metrics"]}
        return first_screen_s, all_s, metrics["TaskDuration"]


def _photograph(browser: Browser, report: Path, picture: Path) -> None:
    with browser.new_page(viewport={"width": 1240, "height": 400}, device_scale_factor=1.4) as page:
        page.goto(report.as_uri())
        wait_for_charts(page)
        height = page.locator("#answers").evaluate("answers => answers.getBoundingClientRect().bottom")
        page.screenshot(path=picture, full_page=True, clip={"x": 0, "y": 0, "width": 1240, "height": height})


def measure(home: Home, picture: Path | None) -> bool:
    vega_bundle()  # made once for an installation
    with published(home) as warehouse:
        start = time.perf_counter()
        html = render_report(warehouse, load_settings(home).calibration).encode()
        print(f"Built in {time.perf_counter() - start:.2f} s: {len(html) / 1e6:.2f} MB")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder, home.report.name)
        report.write_bytes(html)
        first_screen_s, all_s, busy_s = min(_opening_s(browser, report) for _ in range(3))
        if picture:
            _photograph(browser, report, picture)
    print(f"Best of three: first screen in {first_screen_s:.2f} s, every chart in {all_s:.2f} s")
    print(f"The page's thread computed for {busy_s:.2f} s")
    return len(html) < TARGET_MB * 1e6 and all_s < TARGET_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path)
    parser.add_argument("--picture", type=Path, help="also save the first screen as a PNG file")
    arguments = parser.parse_args()
    try:
        if not measure(Home.locate(arguments.home), arguments.picture):
            sys.exit(f"The target of {TARGET_MB} MB and {TARGET_S} s is missed.")
    except KnockonError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
