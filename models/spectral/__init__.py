"""NSSPP and DNSSPP: spectral features under a Laplace posterior."""
