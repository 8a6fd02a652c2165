"""DiffServ: marks at the edge, and how the classes share each link."""
