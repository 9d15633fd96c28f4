"""Exact samplers of hidden paths: what they take, and their results in the caller's terms."""
