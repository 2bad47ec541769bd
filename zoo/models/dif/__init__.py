"""The 2PL for several groups, with uniform differential item functioning."""

from .model import DIF

__all__ = ["DIF"]
