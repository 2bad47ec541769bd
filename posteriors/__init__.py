"""The result format, its storage, summaries and plots."""
