"""Rates made of many local units: the default `sneppp`, `kde` and `constant`."""
