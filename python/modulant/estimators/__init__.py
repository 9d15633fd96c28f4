"""The scikit-learn estimators: one model a file, on a base that owns fitting and decoding."""
