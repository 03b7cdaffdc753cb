"""The land, water, names and outlines under and over the rate."""
