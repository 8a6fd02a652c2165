"""Checks a run from outside, trusting no switch's verdict. Private."""
