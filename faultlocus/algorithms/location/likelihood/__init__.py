"""The main locator: one hypothesis test over every point of every line. See docs/location.md."""
