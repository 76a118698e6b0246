"""Matches a plan's names for places with those of the records. Nothing is matched on likeness alone."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches

import polars as pl
from anyascii import anyascii

from assets.base.errors import suggestion
from assets.base.progress import log
from assets.base.wording import counted, percent
from assets.timetables.reading import Timetable
from assets.timetables.stated import waits, with_waits
from quality_checks.tables.records import EVENTS

_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})
_NAMES_LISTED = 8
_NEAR = 0.7


def _folded(name: str) -> str:
    """Without case, accents, spaces and punctuation. Points 1/2 and 12 stay apart."""
    apart = re.sub(r"(?<=[0-9])[^a-z0-9]+(?=[0-9])", "_", anyascii(name).lower())
    return re.sub(r"(?<![0-9])_|_(?![0-9])|[^a-z0-9_]", "", apart) or name


def _keys(name: str) -> set[str]:
    """Zürich is both Zurich and Zuerich."""
    return {_folded(name), _folded(unicodedata.normalize("NFC", name).lower().translate(_SPELT_OUT))}


def _finder(names: Iterable[str]) -> Callable[[Iterable[str]], set[str]]:
    by_key = defaultdict(set)
    for name in names:
        for key in _keys(name):
            by_key[key].add(name)
    return lambda spellings: {
        name for spelling in spellings for key in _keys(spelling) for name in by_key[key]
    }


def _aliased(
    spellings: Mapping[str, list[str]], known: set[str], aliases: Mapping[str, str]
) -> dict[str, str]:
    alias_for, recorded, found = _finder(aliases), _finder(known), {}
    for name, others in spellings.items():
        fitting = (
            {name} if name in aliases else alias_for([name]) - set(spellings) or set(others) & set(aliases)
        )
        if len(targets := {aliases[alias] for alias in fitting}) != 1:
            continue
        (target,) = targets
        candidates = {target} if target in known else recorded([target])
        found[name] = candidates.pop() if len(candidates) == 1 else target
        if known and found[name] not in known:
            log.warning(
                "The alias for %r is %r, which is not in the records.%s",
                name,
                target,
                suggestion(target, known),
            )
    return found


def match_names(
    spellings: Mapping[str, list[str]], known: set[str], aliases: Mapping[str, str]
) -> dict[str, str]:
    """The records' name for each place that has one. `spellings` has the places' other names and codes.

    Each test in turn holds only where it pairs one place with one name that is still free.
    """
    matched = _aliased(spellings, known, aliases)
    matched |= {name: name for name in spellings if name in known and name not in matched}
    recorded = _finder(known)
    tests: list[Callable[[str], set[str]]] = [
        lambda name: recorded([name]),
        lambda name: known.intersection(spellings[name]),
        lambda name: recorded(spellings[name]),
    ]
    for test in tests:
        candidates = {name: test(name) for name in spellings if name not in matched}
        claims = Counter([*matched.values(), *(one for names in candidates.values() for one in names)])
        matched |= {
            name: min(names)
            for name, names in candidates.items()
            if len(names) == 1 and claims[min(names)] == 1
        }
    return matched


def renamed(events: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """With other names for its locations, also those within `waits_for`."""
    stated = waits(events, *EVENTS.key).with_columns(pl.col("from_location").replace(names))
    return with_waits(events.with_columns(pl.col("location").replace(names)), stated)


def in_recorded_names(timetable: Timetable, known: set[str], aliases: Mapping[str, str]) -> pl.DataFrame:
    """`own_location` keeps the file's name wherever that is replaced."""
    places = {name: timetable.spellings.get(name, []) for name in timetable.events["location"].unique()}
    names = {own: name for own, name in match_names(places, known, aliases).items() if own != name}
    own = pl.when(pl.col("location").is_in(list(names))).then("location")
    return renamed(timetable.events.with_columns(own_location=own), names)


def own_names(events: pl.DataFrame) -> dict[str, str]:
    """The records' name for each of the file's that `in_recorded_names` replaced."""
    if "own_location" not in events:
        return {}
    return dict(events.select("own_location", "location").drop_nulls().unique().sort("own_location").rows())


def _with_near_miss(name: str, free: dict[str, str]) -> str:
    key = _folded(name)
    within = [other for other in free if min(len(key), len(other)) > 3 and (key in other or other in key)]
    nearest = get_close_matches(key, free, n=1, cutoff=_NEAR) or sorted(within, key=len)
    return f"{name!r} (is it {free[nearest[0]]!r}?)" if nearest else repr(name)


def match_note(events: pl.DataFrame, known: set[str]) -> str:
    """How much of a timetable, already in the records' names, the records know."""
    sizes = events["location"].value_counts().sort("count", "location", descending=[True, False])
    unknown = sizes.filter(~pl.col("location").is_in(list(known)))
    if not known:
        return "There are no records, so none of the timetable's locations is matched."
    respelt = len(set(own_names(events).values()) & known)
    note = (
        f"Matched with the records: {len(sizes) - len(unknown):,} of {counted(len(sizes), 'location')}"
        f"{f' ({respelt:,} under another spelling, a code or an alias)' if respelt else ''},"
        f" with {percent(1 - int(unknown['count'].sum()) / len(events))} of the events."
    )
    if unknown.is_empty():
        return note
    free = {_folded(name): name for name in sorted(known - set(sizes["location"]))}
    listed = ", ".join(_with_near_miss(name, free) for name in unknown["location"][:_NAMES_LISTED])
    more = f" and {len(unknown) - _NAMES_LISTED:,} more" if len(unknown) > _NAMES_LISTED else ""
    return f"{note} Not matched: {listed}{more}. Give other names under [timetables.aliases] in knockon.toml."
