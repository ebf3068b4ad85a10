"""What follows from faults taken together: how each incident ended, and where faults recur."""
