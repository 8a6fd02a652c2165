"""Hellos, adjacencies and the reliable channel. Private."""
