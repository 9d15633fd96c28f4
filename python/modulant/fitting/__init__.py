"""Maximum likelihood for any model: its objective, its starts, and the solvers that race them."""
