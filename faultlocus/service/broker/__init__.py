"""What the roles share through Redis: one module for each kind of key."""
