"""Single track, turnarounds and connections, each with the evidence for it."""

from quality_checks.schema import LOCATION, SERVICE_DATE, TRAIN, Table, count, flag, number, text

_BASIS = text("basis", "Whether records or the settings say so.", one_of=("learned", "declared"))

SINGLE_TRACKS = Table(
    "single_tracks",
    "a stretch between neighbouring locations on which opposing trains cannot meet",
    (
        text("one", "The location at one end; the first in the alphabet."),
        text("other", "The location at the other."),
        _BASIS,
        flag("one_has_loop", "Whether opposing trains can pass each other at `one`."),
        flag("other_has_loop", "Likewise at `other`."),
        flag("one_at_a_time", "Whether a following train waits for the whole stretch too."),
        number("run_s", "The usual running time.", nullable=True),
        count("n", "Measured runs over it."),
        count("n_met", "Times that opposing trains seem to have met on it."),
        count("n_by_chance", "Times that they would have, with one direction's delays from another day."),
    ),
    key=("one", "other"),
)

COUPLED_PORTIONS = Table(
    "coupled_portions",
    "a way that a train ran coupled to another, so that the two count as one",
    (
        SERVICE_DATE,
        TRAIN,
        text("coupled_to", "The train that stands for both."),
        text("from_location", "Where the two are first together."),
        text("to_location", "Where they are last together."),
        count("n_events", "The events that they share."),
    ),
)

LINKS = Table(
    "links",
    "a kind of turnaround or connection",
    (
        text("kind", "What the train waits for.", one_of=("turnaround", "connection")),
        LOCATION,
        text("from_line", "The line of the arriving train.", nullable=True),
        text("to_line", "The line of the train that waits.", nullable=True),
        text("from_direction", "Where the feeder of a learned connection comes from.", nullable=True),
        text("to_direction", "Where the train that waits for it goes next.", nullable=True),
        text("from_train", "The arriving train of a declared link.", nullable=True),
        text("to_train", "The train that waits in a declared link.", nullable=True),
        number("minimum_s", "The shortest turn, or the time that passengers get to change.", minimum=0),
        number("spread_s", "How much longer one hurried turn in ten takes.", nullable=True, minimum=0),
        number("longest_wait_s", "The most delay accepted; NULL for a turnaround.", nullable=True, minimum=0),
        flag("waits_in_vain", "Whether the train waits that long even for a feeder that comes too late."),
        count("n", "Measured pairs of trains."),
        count("n_pressed", "Those in which the arriving train was late enough to hold the other."),
        count("n_broken", "Those of them in which the other left too soon all the same."),
        count("n_by_chance", "Those in which it would have, with the own delay of another train that day."),
        _BASIS,
        text(
            "evidence",
            "What shows it, or for a turnaround gives the minimum: the delays of this kind, those of all"
            " turnarounds there or elsewhere, or the settings.",
            one_of=("own", "location", "elsewhere", "settings"),
        ),
        flag("from_blocks", "Whether the records name the vehicles, so that the workings are not inferred."),
    ),
    key=(
        "kind",
        "location",
        "from_line",
        "to_line",
        "from_direction",
        "to_direction",
        "from_train",
        "to_train",
    ),
)

WORKING_RULES = Table(
    "working_rules",
    "a terminus, with the rule that best tells which arrival forms which departure",
    (
        LOCATION,
        text(
            "same",
            "What the two trains share; NULL if the records refute every rule.",
            nullable=True,
            one_of=("track", "line", "category", "nothing"),
        ),
        flag(
            "first_in", "Whether the vehicle that has stood longest leaves first, or the one that came last."
        ),
        number("shortest_s", "The shortest planned layover.", minimum=0),
        number("longest_s", "After standing this long, a vehicle is taken to be stabled.", minimum=0),
    ),
    key=("location",),
    internal=True,
)
