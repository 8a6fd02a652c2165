"""Packet traces. Private."""
