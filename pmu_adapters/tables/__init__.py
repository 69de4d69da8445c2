"""Recordings that are tables of numbers: CSV, Parquet and COMTRADE."""
