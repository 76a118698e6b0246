"""Strings a trainrun's sections together, and times the train along them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from assets.timetables.netzgrafik.document import Document, Section, Time

End = tuple[int, int]  # a node, and a section that touches it


@dataclass(frozen=True)
class Leg:
    section: Section
    forwards: bool

    def turned(self) -> "Leg":
        return Leg(self.section, not self.forwards)

    @property
    def start(self) -> End:
        return self.section.source_node_id if self.forwards else self.section.target_node_id, self.section.id

    @property
    def end(self) -> End:
        return self.turned().start

    @property
    def departure(self) -> Time:
        return self.section.source_departure if self.forwards else self.section.target_departure

    @property
    def minutes(self) -> float:
        """The minutes past the hour at both ends hold. The travel time gives the hours between."""
        section = self.section
        arrival = section.target_arrival if self.forwards else section.source_arrival
        travel = section.travel_time if self.forwards else section.backward_travel_time or section.travel_time
        within_hour = _after(self.departure.time, arrival.time)
        return within_hour + 60 * max(0, round((travel.time - within_hour) / 60))

    @property
    def arrival(self) -> float:
        return self.departure.time + self.minutes


def _after(earlier: float, later: float) -> float:
    return round(later - earlier, 6) % 60


class Network:
    def __init__(self, document: Document) -> None:
        self._sections = {section.id: section for section in document.trainrun_sections}
        self._by_trainrun: dict[int, list[Section]] = defaultdict(list)
        self._onward: dict[End, int] = {}
        self.non_stop: set[End] = set()
        self.connections: list[tuple[End, End]] = []
        at_node: dict[tuple[int, int], list[int]] = defaultdict(list)
        for section in self._sections.values():
            self._by_trainrun[section.trainrun_id].append(section)
            for node_id in (section.source_node_id, section.target_node_id):
                at_node[node_id, section.trainrun_id].append(section.id)
        # Files from other programs have no ports. Their sections are in running order.
        without_ports = {node.id for node in document.nodes if not node.ports}
        for (node_id, _), sections in at_node.items():
            for one, other in (
                zip(sections[::2], sections[1::2], strict=False) if node_id in without_ports else ()
            ):
                self._onward |= {(node_id, one): other, (node_id, other): one}
        for node in document.nodes:
            ends = {
                port.id: (node.id, port.trainrun_section_id)
                for port in node.ports
                if port.trainrun_section_id in self._sections
            }
            for pair in node.transitions:
                if (first := ends.get(pair.port1_id)) and (second := ends.get(pair.port2_id)):
                    self._onward |= {first: second[1], second: first[1]}
                    self.non_stop |= {first, second} if pair.is_non_stop_transit else set()
            for pair in node.connections:
                if (first := ends.get(pair.port1_id)) and (second := ends.get(pair.port2_id)):
                    self.connections += [(first, second), (second, first)]

    def routes(self, trainrun: int) -> Iterator[list[Leg]]:
        """Each unbroken part once, from source to target where it can be. A ring is cut open."""
        legs = [
            Leg(section, forwards) for forwards in (True, False) for section in self._by_trainrun[trainrun]
        ]
        left = {leg.section.id for leg in legs}
        for leg in sorted(legs, key=lambda leg: leg.start in self._onward):
            route = []
            while leg.section.id in left:
                left.remove(leg.section.id)
                route.append(leg)
                section = self._sections[self._onward.get(leg.end, leg.section.id)]
                leg = Leg(section, section.source_node_id == leg.end[0])
            if route:
                yield route


def times(route: list[Leg]) -> list[tuple[float, float]]:
    """Each leg's departure and arrival. The first also tells in which hour of two a train starts."""
    start = route[0].departure
    hours = round(((start.consecutive_time or 0) - start.time) / 60) if start.consecutive_time else 0
    departures = [start.time + 60 * hours]
    for before, leg in pairwise(route):
        departures.append(departures[-1] + before.minutes + _after(before.arrival, leg.departure.time))
    return [(departure, departure + leg.minutes) for departure, leg in zip(departures, route, strict=True)]
