"""One look at the responses before any fit, for what would make a model's answer wrong."""

from .screen import Assumptions, Findings, screen

__all__ = ["Assumptions", "Findings", "screen"]
