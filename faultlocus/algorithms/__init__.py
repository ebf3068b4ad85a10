"""Detectors and locators: arrays in, answers out, with no sockets, files or Redis."""
