"""The experiments of Chen et al. and He et al., one seed to a call. benchmarks/papers.py runs them."""
