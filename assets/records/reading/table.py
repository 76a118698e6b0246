"""A file's table together with the layout that it is read by."""

from collections import Counter
from dataclasses import dataclass

from assets.base.errors import KnockonError, suggestion
from assets.base.progress import log
from assets.records.reading.grid import Grid, plain, steps
from assets.records.reading.mapping import STATED, Field, Mapping, is_measured

_COLUMNS_LISTED = 60
_SIDES = (("arrival", "departure"), ("arr", "dep"), ("ankunft", "abfahrt"))


@dataclass(frozen=True)
class Layout:
    name: str
    mapping: Mapping
    built_in: bool

    def missing(self, header: list[str]) -> list[str]:
        """A built-in layout needs only enough to be known by; a user's needs every column that it names."""
        needed = self.mapping.columns()
        if self.built_in:
            essential = {"train", "location", "event", "planned", "planned_arrival", "planned_departure"}
            fields = [field for name, field in self.mapping.fields.items() if name in essential]
            needed = [column for field in fields for column in field.own_columns]
            needed += [skip.column for skip in self.mapping.skip if skip.unless]
        present = set(map(plain, header))
        return [column for column in needed if plain(column) not in present]


@dataclass(frozen=True)
class Table:
    grid: Grid
    layout: Layout

    def columns(self, mapping: Mapping) -> list[str]:
        """The mapping's columns that the file has, as the file spells them."""
        wanted = set(map(plain, mapping.columns()))
        found = [name for name in self.grid.header if plain(name) in wanted]
        for name, times in Counter(map(plain, found)).items():
            if times > 1:
                twice = next(column for column in found if plain(column) == name)
                raise KnockonError(f"{self.grid.name}: has more than one column called {twice!r}.")
        return found

    def _has(self, field: Field) -> bool:
        present = set(map(plain, self.grid.header))
        return field.value is not None or any(plain(column) in present for column in field.columns())

    def _flags_by_side(self, cancelled: Field) -> dict[str, Field]:
        """For a `cancelled` that names the flag of one side, where the file has its twin for the other."""
        spelt = {plain(name): name for name in self.grid.header}
        own = plain(" ".join(cancelled.own_columns))
        for words in _SIDES:
            for word in filter(own.__contains__, words):
                twins = [spelt.get(own.replace(word, side)) for side in words]
                if all(twins):
                    log.warning(
                        "%s: %r cancels arrivals and %r departures. To settle it, give arrival_cancelled and"
                        " departure_cancelled in the mapping.",
                        self.grid.name,
                        *twins,
                    )
                    return {
                        f"{kind}_cancelled": cancelled.model_copy(update={"column": twin})
                        for kind, twin in zip(_SIDES[0], twins, strict=True)
                    }
        return {}

    def completed_mapping(self) -> Mapping:
        """The layout's mapping, fitted to the columns that this file has."""
        mapping = self.layout.mapping
        fields = {name: field for name, field in mapping.fields.items() if self._has(field)}
        found = {
            name.replace("planned_", ""): field
            for name, field in fields.items()
            if name.endswith("planned_track") and not {"track", name.replace("planned_", "")} & set(fields)
        }
        sides = {"arrival_cancelled", "departure_cancelled"}
        if "cancelled" in fields and not mapping.event and not sides & set(fields):
            found |= self._flags_by_side(fields["cancelled"])
        optional = (*STATED, *sides, "arrival_track", "departure_track")
        return mapping.without(set(optional) - set(fields)).model_copy(update=found)

    def check_nesting(self) -> None:
        """Calls in a list that `rows` does not name would be cut to the first."""
        mapping, name = self.layout.mapping, self.grid.name
        rows = steps(mapping.rows or "")
        if rows and self.grid.lists and not any(steps(key)[: len(rows)] == rows for key in self.grid.header):
            hint = suggestion(str(mapping.rows), self.grid.lists)
            raise KnockonError(f"{name}: has no list {mapping.rows!r} to take the rows from.{hint}")
        for path in sorted(self.grid.lists, reverse=True):
            inner = steps(path)
            holds_calls = any(steps(key)[: len(inner)] == inner for key in mapping.location.own_columns)
            if holds_calls and rows[: len(inner)] != inner:
                log.warning(
                    '%s: only the first item of each list %r was read. To read them all, give rows = "%s".',
                    name,
                    path,
                    path,
                )

    def require_actuals(self) -> None:
        """Without a column for them, the file is a timetable or has a misspelt header."""
        measured = [field for name, field in self.layout.mapping.fields.items() if is_measured(name)]
        wanted = [column for field in measured for column in field.columns()]
        # JSON leaves out what has no value, as in a file of cancelled trains.
        if set(map(plain, wanted)) & set(map(plain, self.grid.header)) or self.layout.mapping.rows:
            return
        raise KnockonError(
            f"{self.grid.name}: has no column for actual times ({' or '.join(wanted[:2]) or 'actual'})."
            f" Its columns are {listed(self.grid.header)}. If it is a timetable, use `knockon forecast`."
        )


def listed(header: list[str]) -> str:
    names = [repr(name[:60]) for name in header if name.strip()]
    return ", ".join(names[:_COLUMNS_LISTED]) + (", ..." if len(names) > _COLUMNS_LISTED else "")
