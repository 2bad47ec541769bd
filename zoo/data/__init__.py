"""Responses, their readers, their screening and the bundled data sets."""

from . import datasets

__all__ = ["datasets"]
