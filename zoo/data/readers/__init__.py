"""Reading responses from files, data frames and arrays."""

from .read import read_responses

__all__ = ["read_responses"]
