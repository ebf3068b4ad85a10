"""The network's equations and their solution."""
