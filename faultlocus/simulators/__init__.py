"""Simulated feeders and PMUs, with OpenDSS as the truth."""
