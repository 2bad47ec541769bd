"""Responses and their readers, the models, and the marginal likelihood that they share."""

from .runtime.cache_folders import lend_cache_folders
from .runtime.compat import silence_import_notices

lend_cache_folders()
silence_import_notices()
