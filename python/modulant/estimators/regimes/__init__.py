"""The search for a model: its choices (`structures`), its fits (`trials`) and its way (`walk`)."""
