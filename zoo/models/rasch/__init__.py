"""The Rasch model with abilities as parameters, on any pattern of observed cells."""

from .model import Rasch

__all__ = ["Rasch"]
