"""What the methods from the papers share."""
