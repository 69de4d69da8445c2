"""From frames as measured to complete frames in a common reference."""
