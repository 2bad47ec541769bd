"""Responses, their readers, their screening and the bundled data sets."""
