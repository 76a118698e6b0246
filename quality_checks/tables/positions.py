"""Where places lie, for the report's map."""

from quality_checks.schema import LOCATION, Table, number, text

# In the order in which the map prefers them.
SYSTEMS = ("degrees", "grid", "drawing")

LOCATION_POSITIONS = Table(
    "location_positions",
    "a location, where the latest timetable file with coordinates put it",
    (
        LOCATION,
        text("system", "Longitude and latitude, a map grid, or a Netzgrafik's drawing.", one_of=SYSTEMS),
        number("east", "The longitude, or how far to the right."),
        number("north", "The latitude, or how far up."),
    ),
    key=("location", "system"),
)
