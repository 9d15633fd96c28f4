"""Exact Bayesian inference for hidden paths and their parameters, with no time grid."""
