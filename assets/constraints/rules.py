"""The one definition of what can make a train wait.

`rules_among` is applied to recorded days, to take knock-on out of their delays, and to timetables, for the
engines to put it back.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from assets.constraints.headways.minimum import binding, read_headways
from assets.constraints.lanes import lanes_among
from assets.constraints.links.matching import links_among
from assets.constraints.movements import coded
from assets.constraints.portions import with_couplings
from assets.constraints.settings import HeadwaySettings, LinkSettings
from assets.constraints.single_track.claims import claims_among
from assets.constraints.single_track.ends import beside_claims
from assets.constraints.single_track.learning import declared_single_tracks
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from propagation.network.claims import Claims
from propagation.network.conflicts import Conflicts
from propagation.network.links import Links
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.constraints import LINKS, SINGLE_TRACKS, WORKING_RULES
from quality_checks.tables.model import LANES

_OUT_OF_ORDER_S = 600


@dataclass(frozen=True, eq=False)
class Constraints:
    """What was learned, as the tables that hold it."""

    headways: pl.DataFrame
    lanes: pl.DataFrame
    single_tracks: pl.DataFrame
    links: pl.DataFrame
    working_rules: pl.DataFrame
    settings: HeadwaySettings


class Rules(NamedTuple):
    """Among some events, as in a Network."""

    movement: Array
    conflicts: Conflicts
    lane: Array
    claims: Claims
    links: Links
    notes: list[str]


def read_constraints(warehouse: Warehouse, settings: HeadwaySettings) -> Constraints:
    lanes, stretches, links, working_rules = (
        warehouse.read(table).sort(table.key) for table in (LANES, SINGLE_TRACKS, LINKS, WORKING_RULES)
    )
    if not warehouse.count(SERVICE_DAYS):
        stretches = declared_single_tracks(settings.single_track)
    return Constraints(read_headways(warehouse), lanes, stretches, links, working_rules, settings)


def rules_among(
    events: pl.DataFrame, constraints: Constraints, given: LinkSettings, *, recorded: bool = False
) -> Rules:
    """`events` have their processes. In `recorded` ones, vehicles turn only where the records show it."""
    headways, stretches = binding(constraints.headways), constraints.single_tracks
    movement, conflicts, _ = coded(events, beside_claims(headways, stretches))
    claims = claims_among(events, stretches, headways, constraints.settings.default_other_s)
    links, notes = links_among(
        events,
        constraints.links,
        constraints.working_rules,
        given.declared,
        given.block_turnaround_s,
        assume=not recorded,
    )
    # After a faulty planned time a train would be served hours out of turn, so it takes no part in conflicts.
    planned_s = events["planned_s"].to_numpy()
    time_s = planned_s + events["run"].rle_id().to_numpy() * np.ptp(np.append(planned_s, 0))
    in_order = np.maximum.accumulate(time_s) - time_s < _OUT_OF_ORDER_S
    return Rules(
        np.where(in_order & ~events["attached"].to_numpy(), movement, -1),
        conflicts,
        np.where(
            in_order & events["coupled_to"].is_null().to_numpy(), lanes_among(events, constraints.lanes), -1
        ),
        claims.take(in_order[claims.enter] & in_order[np.minimum(claims.leave + 1, len(events) - 1)]),
        with_couplings(links, events, given.block_turnaround_s, recorded=recorded),
        notes,
    )
