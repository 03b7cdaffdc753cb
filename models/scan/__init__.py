"""Kulldorff's scan statistic: circles and cylinders with more events than chance explains."""
