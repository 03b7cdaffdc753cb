"""The squared network that learns daily, weekly and yearly cycles and a trend, region by region."""
