"""Where long work says what it is doing. The command line and the Dagster UI both listen."""

import logging
from collections.abc import Iterator, Sequence
from typing import TypeVar

# INFO is passing progress; WARNING is something that the user should still see at the end.
log = logging.getLogger("knockon")

Item = TypeVar("Item")
_MOST_MESSAGES = 5


def counting(items: Sequence[Item], doing: str) -> Iterator[Item]:
    """The items, with a word now and then on how far it has come."""
    for number, item in enumerate(items):
        if number % max(-(-len(items) // _MOST_MESSAGES), 10) == 0:
            log.info("%s: %d of %d", doing, number + 1, len(items))
        yield item
