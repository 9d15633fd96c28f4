"""Writing fitted models as JSON. `modulant.load`, which knows the estimators, reads them."""

from modulant.saving._document import FORMAT, LARGEST_FILE, VERSION, Saveable

__all__ = ["FORMAT", "LARGEST_FILE", "VERSION", "Saveable"]
