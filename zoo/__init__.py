"""Responses and their readers, the models, and the marginal likelihood that they share."""
