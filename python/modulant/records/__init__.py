"""Validated sequences as steps over time. Nothing here knows of parameters."""
