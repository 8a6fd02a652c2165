"""Mininet's scripts and classes as topologies, and what keeps stock Mininet from starting."""
