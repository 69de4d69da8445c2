"""Bytes and files to named phasors. Knows nothing of grids or Redis."""
