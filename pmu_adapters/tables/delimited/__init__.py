"""CSV and its relatives, as people and spreadsheets save them."""

from pmu_adapters.tables.delimited.numbers import parse_number
from pmu_adapters.tables.delimited.reader import csv_table, read_rows

__all__ = ["csv_table", "parse_number", "read_rows"]
