"""Cognitive diagnosis models."""

from .model import Diagnosis

__all__ = ["Diagnosis"]
