"""What a scenario can ask for, each with its events and results. Private."""
