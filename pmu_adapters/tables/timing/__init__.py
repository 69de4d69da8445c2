"""The times of a table's rows, and its frame rate."""
