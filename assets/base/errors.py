"""The error that users see as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class KnockonError(Exception):
    """Something that the user can put right. The message names the file, the place and the cause."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error, offering the nearest known name; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
