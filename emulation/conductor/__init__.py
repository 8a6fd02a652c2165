"""Plays a scenario on a backend. Private."""
