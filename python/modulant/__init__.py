"""Find the hidden regimes behind event streams and population counts."""
