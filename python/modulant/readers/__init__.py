"""From the caller's table to a likelihood, as an estimator's arguments describe the way."""
