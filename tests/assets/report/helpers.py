import html
import re

from assets.diagnosis.diagnosing import diagnose
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Request, chosen_forecast
from assets.report.page import render_report
from quality_checks.tables.diagnosis import DIAGNOSES
from tests.railways import DEFAULTS


def store(warehouse, timetable, name="typical", scenario=None, **options):
    request = Request(name, timetable, DEFAULTS.forecast.changed(**{"runs": 64} | options), None, scenario)
    store_forecasts(warehouse, [request], DEFAULTS.calibration)


def render(warehouse, forecast=None, against=None):
    about = chosen_forecast(warehouse, forecast)
    if about and not warehouse.count(DIAGNOSES, forecast=about["forecast"]):
        diagnose(warehouse, about["forecast"], DEFAULTS.capacity.changed(runs=2), DEFAULTS.calibration)
    return render_report(warehouse, DEFAULTS, forecast, against)


def words(page, part):
    """What a reader sees in the element with that id, in one line."""
    markup = re.search(rf'<(\w+) id="{part}">(.*?)</\1>', page, re.DOTALL)[2]
    markup = re.sub(r"<script.*?</script>", "", markup, flags=re.DOTALL).replace("</td>", " ")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())
