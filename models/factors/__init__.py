"""What multiplies the base: the `Factor` contract, an exposure, and the factors that every family may learn."""
