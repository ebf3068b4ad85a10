"""The elements that make the trigger pick up."""
