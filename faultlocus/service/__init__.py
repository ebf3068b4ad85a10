"""The running service: ingest, workers, archive, API and console."""
