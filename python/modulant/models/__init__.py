"""A model as a value: a chain, an observation law and modifiers, one kind of part to a file."""
