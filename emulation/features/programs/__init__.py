"""Users' programs inside nodes. Private."""
