"""A switch as a Trio process: its driver, sockets and fork server. Private."""
