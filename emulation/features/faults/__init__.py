"""Failures, repairs, impairments and background load. Private."""
