"""Measured IP flows. Private."""
