"""How well a test measures: its curves, information, sum-score table and reliability."""
