"""Fitted models as JSON files, and the names by which older pickles find their classes."""
