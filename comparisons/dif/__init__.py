"""Which items show DIF, and how the groups compare."""
