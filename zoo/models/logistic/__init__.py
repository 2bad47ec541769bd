"""The logistic models for binary items, with one to four parameters."""

from .model import Logistic

__all__ = ["Logistic"]
