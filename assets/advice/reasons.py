"""Says what a change is, why it helps and whom it costs, in a planner's words."""

from typing import Any

import numpy as np
import polars as pl

from assets.advice.changes import Effect
from assets.advice.comparing import margin
from assets.advice.feasibility import Space
from assets.advice.meetings import Meetings
from assets.advice.patterns import interval_s
from assets.base.wording import counted, duration
from assets.timetables.hidden import shown_events
from propagation.base.arrays import Array
from propagation.base.result import CAUSES

_WAITS = {
    "headway": "{waiter} is held {less} less behind {other} at {place}",
    "platform": "{waiter} waits {less} less at {place} for {other} to clear the platform",
    "single_track": "{waiter} waits {less} less at {place} for {other} to clear the single track",
    "turnaround": "{waiter} waits {less} less at {place} for the vehicle of {other}",
    "connection": "{waiter} waits {less} less at {place} for the connection from {other}",
}
_NAMED = 3


def _listed(legs: list[tuple[str, str]], way: str) -> str:
    """Such as "15 s more at Ash, 15 s more from Ash to Oak"."""
    named = ", ".join(f"{time} {way} {leg}" for time, leg in legs[:_NAMED])
    return named + f", {way} in {counted(len(legs) - _NAMED, 'other place')}" * (len(legs) > _NAMED)


class Words:
    """`events` are the plan's, and `shifts_s` their moves."""

    def __init__(self, events: pl.DataFrame, meetings: Meetings, space: Space, shifts_s: Array) -> None:
        self._meetings, self._space, self._pattern = meetings, space, space.owner[space.variable]
        self._location = events["location"]
        self._events = events.with_columns(
            pattern=self._pattern, shift_s=shifts_s, shown=shown_events(events)
        )

    def _trains(self, pattern: int) -> pl.DataFrame:
        own = self._events.filter(pattern=pattern)
        return own.filter("shown") if own["shown"].any() else own

    def _usual_run(self, pattern: int) -> pl.DataFrame:
        """The first train on the pattern's commonest route."""
        own = self._trains(pattern)
        routes = own.group_by("train").agg(pl.col("location").str.join("\t"), pl.col("planned_s").first())
        usual = routes.sort(-pl.len().over("location").cast(pl.Int64), "planned_s", "train")["train"][0]
        return own.filter(train=usual)

    def name(self, pattern: int) -> str:
        run = self._usual_run(pattern)
        if self._space.sizes[pattern] <= 1:
            return f"train {run['train'][0]}"
        return f"{run['line'][0] or run['category'][0] or 'the service'} to {run['location'][-1]}"

    def _supplements(self, pattern: int) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """The time added and where, and likewise that taken away. The most first."""
        place, before = pl.col("location"), pl.col("location").shift()
        legs = self._trains(pattern).select(
            longer_s=pl.col("shift_s").diff().over("train"),
            leg=pl.when(place == before)
            .then(pl.format("at {}", place))
            .otherwise(pl.format("from {} to {}", before, place)),
        )
        legs = legs.filter(pl.col("longer_s") != 0).unique("leg", keep="first", maintain_order=True)
        rows = legs.sort(-pl.col("longer_s").abs(), maintain_order=True).rows()
        more, less = (
            [(duration(abs(by_s)), leg) for by_s, leg in rows if by_s * sign > 0] for sign in (1, -1)
        )
        return more, less

    def _move(self, pattern: int) -> str:
        first, n_trains = self._usual_run(pattern).row(0, named=True), self._space.sizes[pattern]
        starts_s = self._trains(pattern).filter(location=first["location"], event=first["event"])["planned_s"]
        every_s = interval_s(starts_s.to_numpy())
        about = counted(n_trains, "train") + (f", every {duration(every_s)}" if every_s else "")
        about = about if n_trains > 1 else f"{first['planned']:%H:%M} from {first['location']}"
        shift_s, (more, less) = first["shift_s"], self._supplements(pattern)
        parts = [f"{duration(abs(shift_s))} {'later' if shift_s > 0 else 'earlier'}"] * bool(shift_s)
        if more:
            parts = [f"start and end {part}" for part in parts]
            parts.append(f"allow {_listed(more, 'more')}; {_listed(less, 'less')}")
        return f"{self.name(pattern)} ({about}): {'; '.join(parts) or 'some trains move'}."

    def move(self, patterns: Array) -> str:
        moves = [self._move(pattern) for pattern in patterns[:_NAMED]]
        words = " With it, ".join(moves).removeprefix("train ")
        words = f"Train {words}" if moves[0].startswith("train ") else words
        return words + f" And {len(patterns) - _NAMED} more." * (len(patterns) > _NAMED)

    def reason(self, patterns: Array, effect: Effect) -> dict[str, Any]:
        """The `cause` and `location` of the conflict that it eases most, and its `reason`."""
        first, second = self._meetings.first[effect.rows], self._meetings.second[effect.rows]
        eased = (
            pl.DataFrame(
                {
                    "waiter": self._pattern[second],
                    "other": self._pattern[first],
                    "place": self._location.gather(second),
                    "cause": self._meetings.cause[effect.rows],
                    "less_s": effect.eased_s,
                }
            )
            .group_by("waiter", "other", "place", "cause")
            .sum()
            .filter(pl.col("less_s") >= 0.5)
            .sort(-pl.col("less_s"), "waiter", "other", "place", "cause")
        )
        found: dict[str, Any] = {"cause": None, "location": None}
        sentences = []
        for waiter, other, place, cause, less_s in eased.head(1).iter_rows():
            found = {"cause": CAUSES[cause], "location": place}
            names = {"waiter": self.name(waiter), "other": self.name(other)}
            names["other"] = "another of its trains" if waiter == other else names["other"]
            words = _WAITS[CAUSES[cause]].format(**names, place=place, less=f"{duration(less_s)} a day")
            sentences.append(
                f"{words[0].upper() if words.startswith(('train ', 'the ')) else words[0]}{words[1:]}."
            )
        own = np.isin(self._space.pattern, patterns)
        absorbed_s = (effect.saved.delay_s - effect.saved.knock_on_s)[:, own].sum(axis=1).mean()
        if absorbed_s >= 0.5 and (
            more := next(filter(None, (self._supplements(one)[0] for one in patterns)), None)
        ):
            words = f"The added supplement of {' '.join(more[0])} absorbs delay on the way."
            sentences.insert(0 if absorbed_s > effect.saved.delay_s.sum(axis=1).mean() / 2 else 1, words)
        return found | {"reason": " ".join(sentences) or "No single conflict stands out."}

    def cost(self, patterns: Array, effect: Effect) -> dict[str, Any]:
        """What other trains lose, where that is more than sampling error, and who loses most."""
        lost_s = np.array([np.bincount(self._space.pattern, -batch) for batch in effect.saved.delay_s]).T
        mean_s = lost_s.mean(axis=1) * (lost_s.mean(axis=1) > margin(lost_s) + 1e-6)
        mean_s[patterns] = 0
        worst = self.name(int(mean_s.argmax())) if mean_s.any() else None
        return {"cost_to_others_s": float(mean_s.sum()), "worst_hit": worst}
