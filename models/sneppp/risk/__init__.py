"""Risk per head: the default model with a population at risk in its base measure."""
