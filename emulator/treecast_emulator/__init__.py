"""A CONGEST network emulator and the protocols that run on it."""
