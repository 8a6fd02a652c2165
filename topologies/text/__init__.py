"""Text as people type and save it: units, documents and errors. Private."""
