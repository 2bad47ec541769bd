"""The types of item, one to a file, and the two kernels that they are written in."""
