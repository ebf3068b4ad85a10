"""Play a recording as live PMUs."""
