"""Questions to a fitted model, answered from a likelihood and its parameters alone."""
