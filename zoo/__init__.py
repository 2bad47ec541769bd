"""Responses and their readers, the models, and the marginal likelihood that they share."""

from .runtime.compat import silence_import_notices

silence_import_notices()
