"""The topology files of other emulators."""
