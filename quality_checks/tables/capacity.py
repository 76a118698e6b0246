"""How many trains each section can take, how full it is, and where the timetable is fragile."""

from dataclasses import replace

from quality_checks.schema import LOCATION, SERVICE_DATE, Column, Table, count, flag, number, share, text
from quality_checks.tables.headways import CONFLICT_KIND

_DAY = replace(SERVICE_DATE, meaning="The typical day whose timetable is judged.")
_SECTION = text("section", "One track between junctions or places to overtake, by name.")
_HOUR = Column("hour", "TINYINT", "The local hour in which the trains enter the section.", between=(0, 23))
_FIRST_TRAIN = text("first_train", "The train ahead.")
_SECOND_TRAIN = text("second_train", "The train behind.")
_PLANNED = Column("planned", "TIMESTAMPTZ", "When the second train is planned there.")
_KNOCK_ON = number("knock_on_s", "The mean knock-on delay for each train.", minimum=0)
_ACCEPTED = number("accepted_knock_on_s", "As much as the level of service accepts.", minimum=0)

LINE_CAPACITY = Table(
    "line_capacity",
    "a section, with the trains that it carries and those that it can take at good quality",
    (
        _DAY,
        _SECTION,
        text("from_location", "Where the section begins."),
        text("to_location", "Where it ends."),
        text("track", "Set where several tracks run side by side.", nullable=True),
        flag("single_track", "Whether it carries both directions."),
        count("n_trains", "Trains on the day."),
        number("trains_per_hour", "The mean over the busy hours: all but the thin ones.", minimum=0),
        count("peak_trains_per_hour", "Trains in the busiest hour."),
        number("nominal_capacity_per_hour", "Trains an hour at the level of service.", minimum=0),
        number("nominal_capacity_error", "Its standard error from sampling.", minimum=0),
        number("utilisation", "trains_per_hour over nominal capacity; above 1, quality suffers.", minimum=0),
        flag("is_bottleneck", "Whether no section has a higher utilisation."),
        text("tightest_location", "The place that most often decides the headway between two trains."),
        number(
            "exponential_capacity_per_hour", "The nominal capacity if buffers were exponential.", minimum=0
        ),
        number("exponential_bias", "How far that is off: -0.1 means 10% too few trains."),
        number("strele_capacity_per_hour", "The nominal capacity by the STRELE formula.", minimum=0),
        number("mean_headway_s", "The mean minimum headway for running through the section.", minimum=0),
        share("measured_share", "The part of the headways that is estimated or declared, not a fallback."),
        number("mean_buffer_s", "The mean buffer that trains_per_hour leaves.", minimum=0),
        number("min_buffer_s", "The least mean buffer that meets the level of service.", minimum=0),
        text("buffer_family", "The family fitted to the buffers, or empirical if all are rejected."),
        text("buffer_parameters", "Its parameters, as in distribution_fits.", nullable=True),
        share("delay_probability", "The share of trains that come to the section late."),
        number("mean_delay_s", "Their mean delay.", minimum=0),
        share("passenger_share", "The share of passenger trains."),
        replace(_KNOCK_ON, meaning="The simulated knock-on delay for each train at mean_buffer_s."),
        _ACCEPTED,
        number("recorded_knock_on_s", "What knock_on_delays shows for each train there.", minimum=0),
        number(
            "fitted_capacity_per_hour",
            "The nominal capacity with the section's buffer fit in distribution_fits; NULL without one.",
            nullable=True,
            minimum=0,
        ),
        text(
            "fitted_group_key",
            "That fit's group: the fitted kind of conflict that most often decides the headway.",
            nullable=True,
        ),
        text("fitted_family", "The group's chosen family.", nullable=True),
        flag("fitted_rejected", "Whether the KS test rejects it.", nullable=True),
    ),
    key=("section",),
)

CAPACITY_CURVES = Table(
    "capacity_curves",
    "a point on a section's curve of knock-on delay against mean buffer",
    (
        _SECTION,
        text(
            "buffer_distribution",
            "The formula, or a simulation with exponential buffers, the timetable's own or the stored fit.",
            one_of=("strele", "exponential", "timetable", "fitted"),
        ),
        number("mean_buffer_s", "The mean buffer assumed.", minimum=0),
        _KNOCK_ON,
        number("knock_on_error_s", "Its standard error from sampling.", minimum=0),
        _ACCEPTED,
    ),
    key=("section", "buffer_distribution", "mean_buffer_s"),
)

OCCUPANCY = Table(
    "occupancy",
    "a section in one hour, with the time that its trains need when closed up as in UIC 406",
    (
        _DAY,
        _SECTION,
        _HOUR,
        count("n_trains", "Trains that enter in the hour."),
        number("occupied_s", "From the first train's entry until it could enter again.", minimum=0),
        number("occupancy", "That as a share of the hour; above 1, the trains do not fit.", minimum=0),
    ),
    key=("section", "hour"),
)

CRITICAL_CHAINS = Table(
    "critical_chains",
    "a link in the chain of trains that decides a section's occupancy in one hour",
    (
        _DAY,
        _SECTION,
        _HOUR,
        count("position", "The link's place in the chain, from 1. The last leads back to the first train."),
        _FIRST_TRAIN,
        _SECOND_TRAIN,
        text("location", "Where they come closest; NULL if no conflict is known.", nullable=True),
        text("pattern", "The two events in conflict there.", nullable=True),
        text("status", "That minimum headway's status in minimum_headways.", nullable=True),
        number("headway_s", "The time between their entries. A chain's add up to occupied_s.", minimum=0),
    ),
    key=("section", "hour", "position"),
)

THIN_BUFFERS = Table(
    "thin_buffers",
    "two trains planned with little or no time to spare, at the place where they have least",
    (
        _DAY,
        _FIRST_TRAIN,
        _SECOND_TRAIN,
        _PLANNED,
        *CONFLICT_KIND,
        number("planned_headway_s", "The planned time between the two events."),
        number("h_min_s", "The minimum headway, estimated or declared.", minimum=0),
        number("buffer_s", "Planned minus minimum headway."),
        flag("infeasible", "Whether that is negative."),
        count("n_locations", "Places at which the two trains have a thin buffer."),
    ),
    key=("first_train", "second_train"),
)

CRITICAL_POINTS = Table(
    "critical_points",
    "a train that joins a line behind another or is overtaken by it, with the margins that protect both",
    (
        _DAY,
        _SECTION,
        LOCATION,
        _PLANNED,
        text("kind", "How the second train comes to be behind.", one_of=("join", "overtake")),
        _FIRST_TRAIN,
        _SECOND_TRAIN,
        number("headway_margin_s", "The least buffer between them on the section ahead."),
        number("first_margin_s", "The first train's running supplement since its last stop.", minimum=0),
        number("second_margin_s", "The second train's running supplement up to its next stop.", minimum=0),
        number("robustness_s", "The sum of the three: the robustness in the critical point."),
    ),
)
