import h5netcdf
import numpy as np
import pytest
import xarray
from layouts import WINDOWS, simulated

from ratefield.app.exports import Request, export
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.models.core.progress import Monitor


@pytest.mark.parametrize("layout", WINDOWS)
def test_the_export_follows_cf(tmp_path, layout):
    window = WINDOWS[layout]
    layer = Layer("events", simulated(layout)).refitted("constant", {}, Monitor())
    (path := tmp_path / "rate.nc").write_bytes(export(Request(Workspace((layer,)), size=4), "nc", Monitor()))
    with h5netcdf.File(path) as file:
        for name, variable in file.variables.items():
            assert np.int64 not in [variable.dtype, *(np.asarray(value).dtype for value in variable.attrs.values())]
            assert ("_FillValue" in variable.attrs) == (name == "rate")
        methods = file["rate"].attrs["cell_methods"]
        assert ("area: mean" in methods, "time: mean" in methods) == (window.has_space, window.has_time)
    if window.crs is None:
        with xarray.open_dataarray(path, engine="h5netcdf") as alone:
            assert alone.name == "rate"
    if window.has_time:
        with xarray.open_dataset(path, engine="h5netcdf") as dataset:
            start, end = dataset[dataset.time.attrs["bounds"]].to_numpy().T
            np.testing.assert_array_equal(start, dataset.time)
        np.testing.assert_array_equal(start[1:], end[:-1])
        assert start[0] <= window.start < end[0]
        assert start[-1] < window.end <= end[-1]
