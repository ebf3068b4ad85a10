"""The ingest role: from PMU connections to aligned slots in Redis."""
