"""The graded response model."""

from .model import Graded

__all__ = ["Graded"]
