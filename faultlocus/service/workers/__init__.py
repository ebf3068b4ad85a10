"""The roles between ingest and the API: trigger, locator and advisor."""
