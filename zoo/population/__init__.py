"""The distribution of ability: the factors and their correlations."""
