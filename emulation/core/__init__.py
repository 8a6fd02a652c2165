"""The events, addresses and interfaces that all parts of an emulation share. Private."""
