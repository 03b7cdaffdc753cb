"""Covariates as a fit holds them: layers, marks and text, turned into features on one grid."""
