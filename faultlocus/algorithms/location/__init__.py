"""Locators, one module or package per method."""
