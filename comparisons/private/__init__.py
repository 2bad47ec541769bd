"""Tests on released tables."""
