"""Adaptive overcurrent protection: setting groups for directional relays, and which one fits now."""
