"""The measurement: plan (data), gate (pure tolerance logic) and runner (async)."""
