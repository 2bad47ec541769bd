"""Results of a model that is only a graph around an `ItemResponse`."""
