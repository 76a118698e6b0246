"""What chance has in store for a train on a day, whatever the timetable and whatever other trains do."""

from random import Random
from typing import NamedTuple

from assets.records.demo import railway
from assets.records.demo.timetable import Train


class Luck(NamedTuple):
    delays_s: list[int]  # the primary delay before each movement: at entry, then in each run and dwell
    turn_spread_s: int = 0
    fault_delay_s: int = 0  # should it meet a fault


def draw_luck(train: Train, random: Random, severity: float) -> Luck:
    category = train.service.category
    run, dwell = railway.RUN_DELAYS[category], railway.DWELL_DELAYS[category]
    delays = [railway.ENTRY_DELAYS[category], *(run if m.comes_from else dwell for m in train.movements[1:])]
    return Luck(
        [delay.draw_s(random, severity) for delay in delays],
        railway.TURN_SPREAD.draw_s(random),
        railway.FAULT_DELAY.draw_s(random),
    )


def undisturbed(train: Train) -> Luck:
    return Luck([0] * len(train.movements))
