"""What smooth models share: scaled coordinates, quadrature, and a rate built on plain evaluation."""
