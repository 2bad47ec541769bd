"""One look at the responses before any fit, for what would make a model's answer wrong."""

from .screen import Assumptions, screen

__all__ = ["Assumptions", "screen"]
