"""Watching the feed and the forecasts from one refresh to the next."""
