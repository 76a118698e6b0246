"""The calibrated model, from which any timetable's network is built."""

from quality_checks.schema import CATEGORY, LINE, TRAIN, Column, Table, count, flag, number, text
from quality_checks.tables.primary_delays import PROCESS

DELAY_MODEL = Table(
    "delay_model",
    "the distribution that forecasts draw a process's primary delay from",
    (
        text("process", "The entry, run or dwell; or just its kind, in the rows that pool all of them."),
        text("line", "Set where a line has enough records for a distribution of its own.", nullable=True),
        text(
            "train", "Set for a train's own entry: its number, hour and whether at weekends.", nullable=True
        ),
        count("n", "Unhindered trains that it rests on."),
        text("basis", "The process's fitted family; empirical (with a fitted tail); or default."),
        Column("lateness_s", "DOUBLE[]", "The latenesses at which the distribution is tabulated."),
        Column(
            "quantiles_s",
            "FLOAT[]",
            "For each of them in turn, quantiles at normal scores -4, -3.875, ... 4.",
        ),
        number("earliest_s", "The lowest delay that trains reach there."),
        number("built_in_mean", "The part of a score's group effects that the table already holds."),
        number("built_in_spread", "Likewise."),
        number("carry", "The correlation of its score with that of the train's previous process."),
        number("day_loading", "How far a day's effect moves its score."),
    ),
    key=("process", "line", "train"),
    may_be_empty=False,
)

GROUP_EFFECTS = Table(
    "group_effects",
    "how a group of trains differs from the rest in one process, in normal scores",
    (
        PROCESS,
        text("level", "What defines the group, such as line and hour."),
        text("member", "The group."),
        number("shift", "Added to the score's mean."),
        number("log_spread", "Added to the logarithm of its standard deviation."),
    ),
    key=("process", "level", "member"),
    internal=True,
)

LANES = Table(
    "lanes",
    "a stretch between two locations on which trains do not overtake",
    (
        text("previous_location", "Where it begins."),
        text("location", "Where it ends."),
        text(
            "divided_by", "The tracks that tell its lanes apart.", one_of=("nothing", "start", "end", "both")
        ),
    ),
    key=("previous_location", "location"),
    internal=True,
)

PRIORITIES = Table(
    "priorities",
    "a train category, with the precedence that dispatchers are seen to give it",
    (
        text("category", "The kind of train."),
        count(
            "n_contests", "Times that it was ready at about the same moment as a train of another category."
        ),
        number(
            "advantage_s", "How much later than the commonest category it can be ready and still go first."
        ),
        number("rank", "1 is the highest; equal where the records show no clear difference.", minimum=1),
    ),
    key=("category",),
)


KNOWN_TRAINS = Table(
    "known_trains",
    "a train of the history's latest days, by which its successor in a new timetable is recognised",
    (
        TRAIN,
        flag("weekend", "Whether this is how it runs at weekends."),
        PROCESS,
        LINE,
        CATEGORY,
        number("planned_s", "The time of its entry, from midnight."),
    ),
    key=("train", "weekend"),
    internal=True,
)
