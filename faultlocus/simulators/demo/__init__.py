"""The demo: the whole service, watching the simulated Millbrook feeder."""
