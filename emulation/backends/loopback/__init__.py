"""Switch processes on loopback sockets. Private."""
