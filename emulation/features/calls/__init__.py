"""Placing and releasing calls, and what became of them. Private."""
