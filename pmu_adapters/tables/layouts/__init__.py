"""The ways in which a table arranges its samples, each read into a row for each frame."""
