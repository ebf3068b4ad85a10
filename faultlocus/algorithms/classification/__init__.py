"""Rules that classify a disturbance without a network model."""
