"""MATPOWER case files. They are programs; this reads the arithmetic that they use and refuses all else."""

from estimators.grid.matpower.reader import read_matpower

__all__ = ["read_matpower"]
