"""The answers to "what if the next line trips?". Powers are in MW, Mvar and MVA."""
