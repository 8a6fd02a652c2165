"""Routes and bounds with no emulation. Private."""
