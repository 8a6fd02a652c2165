"""Pictures of a topology. Private."""
