"""From what has been learned to what is served."""
