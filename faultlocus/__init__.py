"""Fault detection and location from synchrophasors."""
