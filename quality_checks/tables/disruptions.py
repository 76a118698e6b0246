"""Incidents in the records, and the random disruptions fitted to them."""

from quality_checks.schema import SERVICE_DATE, Column, Table, count, number, text

_PLACE_AND_TIME = (
    text("from_location", "Where the disrupted stretch begins."),
    text("to_location", "Where it ends, in the direction of travel."),
    text("track", "The track at its end; NULL for all.", nullable=True),
    Column("began", "TIMESTAMPTZ", "When the incident began."),
    Column("ended", "TIMESTAMPTZ", "When it was over."),
)

DISRUPTION_LOG = Table("disruption_log", "an incident in the user's own log", _PLACE_AND_TIME, internal=True)

INCIDENTS = Table(
    "incidents",
    "an infrastructure fault in the history",
    (
        SERVICE_DATE,
        *_PLACE_AND_TIME,
        text("source", "How it is known.", one_of=("log", "detected")),
        count("n_trains", "Trains that entered the stretch meanwhile."),
        number("severity_s", "The mean time that it cost those which no other train held.", nullable=True),
    ),
)

DISRUPTION_FITS = Table(
    "disruption_fits",
    "a kind of random disruption at one place",
    (
        text(
            "kind",
            "What goes wrong. Running noise and entry delays are what remains without the faults.",
            one_of=("infrastructure_fault", "run_fault", "dwell_fault", "running_noise", "entry_delay"),
        ),
        text("from_location", "Where the stretch begins; NULL at a single location.", nullable=True),
        text("location", "The location, or the end of the stretch."),
        text("track", "The track at the end of the stretch; NULL for all.", nullable=True),
        count("n", "Incidents, faults, runs or late entries seen."),
        number("per_day", "Infrastructure faults a day.", nullable=True, minimum=0),
        number("median_duration_s", "The median of their log-normal duration.", nullable=True, minimum=0),
        number("duration_sigma", "The standard deviation of its logarithm.", nullable=True, minimum=0),
        number("probability", "That a run, dwell or entry is hit.", nullable=True, minimum=0),
        number("shape", "Of the Weibull delay of a train that is hit.", nullable=True, minimum=0),
        number("scale_s", "Likewise.", nullable=True, minimum=0),
        Column("severities_s", "DOUBLE[]", "Equally likely mean delays of one incident.", nullable=True),
        number("shape_within", "The Weibull shape of delays within one incident.", nullable=True, minimum=0),
        number("mean_s", "Of normal running noise, over the usual fast pace.", nullable=True),
        number("sigma_s", "Its standard deviation.", nullable=True, minimum=0),
    ),
    key=("kind", "from_location", "location", "track"),
)
