"""Bursts and virtual paths in a scenario, and their results. Private."""
