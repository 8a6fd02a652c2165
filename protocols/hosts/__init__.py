"""What a switch does for the hosts on its links. Private."""
