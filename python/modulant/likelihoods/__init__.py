"""Validated sequences, laid out as the engine's steps: one module for each kind of data."""
