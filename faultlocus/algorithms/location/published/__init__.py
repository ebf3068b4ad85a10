"""The locators of five published papers, and their helpers."""
