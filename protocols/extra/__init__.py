"""What a user's own protocol can see and do. Private."""
