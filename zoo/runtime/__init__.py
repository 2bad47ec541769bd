"""What all else runs on: errors, compiling and its cache, the two PyMCs, cores, whole writes."""
