"""Narrows a stored `search` with what is learnt later: field reports, and further faults at the same place."""
