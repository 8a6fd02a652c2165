"""Switches in virtual time. Private."""
