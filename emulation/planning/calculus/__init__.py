"""Deterministic network calculus, in seconds, bytes and bytes per second."""
