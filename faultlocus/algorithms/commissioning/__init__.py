"""Checking a site file against ordinary data, and choosing where to put PMUs."""
