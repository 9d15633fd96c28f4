"""Fitting on Dask, for data that one machine cannot hold."""

from modulant.distributed._fit import fit

__all__ = ["fit"]
