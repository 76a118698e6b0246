"""The most that a file may hold. Each limit is well above a national month."""

from assets.base.errors import KnockonError

MB, GB = 10**6, 10**9

FILE_BYTES = 32 * GB  # also of all that an archive unpacks to
PACKING_RATIO = 250  # records pack about 10 to 40 times
ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 10_000
LINE_BYTES = 1 * MB
COLUMNS = 2_000
PARQUET_ROWS = 500_000_000
XML_DEPTH = 50
XML_TAG_BYTES = 16 * MB
# These are held in memory whole.
JSON_BYTES = 500 * MB
JSON_DEPTH = 20
WORKBOOK_BYTES = 1 * GB
WORKBOOK_CELLS = 50_000_000
XML_ELEMENTS = 50_000_000  # of the kinds that are read
TIMETABLE_EVENTS = 20_000_000


def enforce(name: str, amount: int, limit: int, unit: str, advice: str = "Split it.") -> None:
    if amount > limit:
        raise KnockonError(f"{name}: over the limit of {limit:,} {unit}. {advice}")
