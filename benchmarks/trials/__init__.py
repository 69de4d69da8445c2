"""The parts of `benchmarks.adversity`: what happens to the grid and to the data, and how the answers are judged."""
