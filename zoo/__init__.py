"""Responses and their readers, the models, and the marginal likelihood that they share."""

from .cache_folders import lend_cache_folders
from .compat import silence_import_notices

lend_cache_folders()
silence_import_notices()
