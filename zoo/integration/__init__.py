"""Sums over abilities and profiles. They know no type of item and no model."""
