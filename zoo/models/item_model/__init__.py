"""`ItemModel`: items of any types, a population of abilities, and their parameters."""

from .model import ItemModel

__all__ = ["ItemModel"]
