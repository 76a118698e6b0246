import html
import re

from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Request
from assets.report.page import render_report
from tests.railways import DEFAULTS


def store(warehouse, timetable, name="typical", scenario=None, **options):
    request = Request(name, timetable, DEFAULTS.forecast.changed(**{"runs": 64} | options), None, scenario)
    store_forecasts(warehouse, [request], DEFAULTS.calibration)


def render(warehouse, forecast=None):
    return render_report(warehouse, DEFAULTS, forecast)


def words(page, part):
    """What a reader sees in the element with that id, in one line."""
    markup = re.search(rf'<(\w+) id="{part}">(.*?)</\1>', page, re.DOTALL)[2]
    markup = re.sub(r"<script.*?</script>", "", markup, flags=re.DOTALL).replace("</td>", " ")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())
