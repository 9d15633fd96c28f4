"""Point processes that are more regular than a Poisson process, in time and in the plane."""
