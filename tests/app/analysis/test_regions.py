import numpy as np
import pytest
import xarray
from bokeh.models import ColorBar
from layouts import WINDOWS

from ratefield.app.analysis.checks import geography_of
from ratefield.app.analysis.place_columns import PlaceColumns, tidy_name
from ratefield.app.analysis.regions import typed_region
from ratefield.app.views.tabs.residual_map import residual_map
from ratefield.data import Events, InputError, Window, example


@pytest.fixture(scope="module")
def city():
    return example("city")


def test_streets_and_districts_are_told_from_kinds(city):
    assert PlaceColumns.of(city) == PlaceColumns(("street", "cross street"), ("district",))


def test_rare_columns_codes_and_what_an_events_rows_share_are_no_districts():
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.random((2, 300)), 2, axis=1)
    x[2:8] = x[0] + 1e-6 * np.arange(6)
    y[2:8] = y[0]
    marks = {"weather": np.repeat(rng.choice(["rain", "sun"], 300), 2), "side": np.where(x < 0.5, "West", "East")}
    marks["fifth vehicle"] = ["", "", *["van"] * 6, *["bus"] * 2, *[""] * 590]
    marks["net"] = np.where(y < 0.5, "ak", "ci")
    assert PlaceColumns.of(Events(x, y, marks=marks)).areas == ("side",)


def test_a_typed_district_holds_its_own_events_and_no_others(city):
    name, area = typed_region("old town", city)
    assert name.startswith("Old Town")
    assert city.within(area).marks.district.value_counts().to_dict() == {
        "Old Town": (city.marks.district == "Old Town").sum()
    }


def test_loaded_districts_towns_countries_and_boxes_are_understood(city):
    loaded = [("Old Town", Window.box(-87.7, 41.8, -87.6, 41.9, "EPSG:4326"))]
    assert typed_region("OLD t", city, loaded) == loaded[0]
    name, area = typed_region("Evanston", city)
    assert name.endswith("of Evanston")
    assert area.contains(np.array([-87.69]), np.array([42.04])).all()
    assert typed_region("canad", city)[0] == "Canada"
    assert typed_region("-87.7, 41.8, -87.6, 41.9", city)[1] == loaded[0][1]
    with pytest.raises(InputError, match="Did you mean 'University'"):
        typed_region("Univresity", city)


def test_capitals_become_a_name():
    names = ["EAST  57TH STREET ", "10XX ALBERNI ST", "NW MARINE DR", "ST JOHN'S RD", "A12", "de la Cruz"]
    tidy = ["East 57th Street", "10XX Alberni St", "NW Marine Dr", "St John's Rd", "A12", "de la Cruz"]
    assert list(map(tidy_name, names)) == tidy


def test_a_residual_map_has_a_legend_and_its_coast_in_the_windows_own_coordinates():
    window = WINDOWS["projected"]
    residuals = xarray.DataArray(np.zeros((27, 36)), {"y": np.arange(27), "x": np.arange(36)})
    (bar,) = residual_map(residuals, window).get_root().select({"type": ColorBar})
    assert bar.title == "Standard deviations from the fit"
    edge, *coast = geography_of(residuals, window)
    assert len(np.vstack(coast)) > 30
    assert np.abs(np.vstack([edge, *coast]) - (489_500, 5_456_000)).max() < 10_000
