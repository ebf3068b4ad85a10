"""From windows to events. What an event is called is decided here, and nowhere else."""
