"""From the files users have to `events` and `rejected_records`."""
