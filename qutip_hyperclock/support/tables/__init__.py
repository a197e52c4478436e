"""The one reader of tables of measurements, in the forms that instruments and people save."""

from .reading import Block, read_table
from .table import Column, Table

__all__ = ["Block", "Column", "Table", "read_table"]
