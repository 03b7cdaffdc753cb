"""The grid on which rates become rasters, under the name by which the app imports it."""

from ratefield.data.core.grid import Grid as Grid
