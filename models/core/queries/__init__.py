"""The questions that a fitted model answers: their arguments, and the grids, forecasts and scores that come back."""
