"""Making a result of any draws from a graph, which the user may have changed."""
