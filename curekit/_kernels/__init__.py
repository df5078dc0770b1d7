"""Compiled loops. They take and return arrays, release the GIL and keep no state."""
