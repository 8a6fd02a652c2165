"""What the backends with real processes share. Private."""
