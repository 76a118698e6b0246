"""Independent judges of a retimed network: they know only the engine's public face."""

from dataclasses import replace

import numpy as np

from assets.advice.advising import store_advice
from assets.advice.options import AdviceOptions
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Request
from propagation.engines import propagate
from quality_checks.tables.what_if import RETIMINGS
from tests.assets.scenarios.helpers import CALM

ERRATIC = "[[entry_delay]]\nprobability = 1\nscale_s = 90\n"
# Five minutes between stations hold 60 s of supplement, and a minute's stop 30 s.
SLACK = CALM.changed(
    model=CALM.model.changed(defaults=CALM.model.defaults.changed(run_supplement=0.2, fast_dwell_s=30))
)


def advise(warehouse, timetable, scenario=ERRATIC, settings=CALM, measure=None, **options):
    """Each moved train's shift."""
    forecast = settings.forecast.changed(runs=1, measure=measure)
    store_forecasts(warehouse, [Request("plan", timetable, forecast, None, scenario)], settings)
    store_advice(warehouse, "plan", None, AdviceOptions(**{"trials": 24} | options), settings)
    return dict(warehouse.read(RETIMINGS).select("train", "shift_s").iter_rows())


def moved(network, shifts_s):
    longer_s = np.diff(shifts_s, prepend=0) * ~network.is_first
    return replace(
        network, planned_s=network.planned_s + shifts_s, supplement_s=network.supplement_s + longer_s
    )


def undisturbed_s(network):
    """Each event's delay on a day when nothing goes wrong."""
    none = np.zeros(network.n_events)
    calm = replace(
        network,
        source=np.full(network.n_events, -1),
        sources=(),
        earliest_s=none,
        trigger_s=none,
        run_probability=none + 1,
    )
    return propagate(calm, runs=1, threads=1).mean_delay_s
