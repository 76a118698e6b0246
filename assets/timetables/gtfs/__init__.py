"""GTFS feeds (gtfs.org/documentation/schedule/reference)."""
