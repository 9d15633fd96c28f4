"""Named arrays of parameters: their checks, their constraints, and the vector that solvers move."""
