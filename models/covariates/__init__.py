"""Rates that covariates explain: DMPP, DKMPP, and a factor on the default SNEPPP."""
