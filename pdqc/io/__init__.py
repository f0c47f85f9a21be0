"""Read the tables that gauges, plant systems and spreadsheets export."""

from pdqc.io.reader import read_table

__all__ = ["read_table"]
