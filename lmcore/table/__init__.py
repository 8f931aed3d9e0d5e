"""The n-grams of a model, in the one form that every backend is built from and gives back."""

from lmcore.table.builder import TableBuilder
from lmcore.table.levels import Level, Links, Ngrams, NgramTable, table_from_links

__all__ = ["Level", "Links", "NgramTable", "Ngrams", "TableBuilder", "table_from_links"]
