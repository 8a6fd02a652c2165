"""What a scenario can do to hosts."""
