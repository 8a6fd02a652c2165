"""Puts a run together from the features, a backend, the conductor and the report. Private."""
