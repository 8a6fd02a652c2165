"""Switch processes in Mininet, and the kernel data plane. Private."""
