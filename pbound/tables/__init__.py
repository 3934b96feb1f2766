"""Tables of runs or observations, as people and programs save them."""

from pbound.tables.reader import read_table

__all__ = ["read_table"]
