"""COMTRADE (IEEE C37.111) recordings of phasors: the 1991, 1999 and 2013 editions, in text or binary."""

from pmu_adapters.tables.comtrade.reader import data_file, is_comtrade, read_comtrade

__all__ = ["data_file", "is_comtrade", "read_comtrade"]
