import numpy as np
import pytest

from ratefield.app.render.ground.geography import Geography
from ratefield.data.core.grid import Grid
from ratefield.data.datasets.boundaries import outlines
from ratefield.data.datasets.places import name_spot, search_places, towns_in
from ratefield.data.geometry.surface import Surface

EARTH = (-180, -90, 180, 90)
NEW_YORK = (-74.3, 40.5, -73.7, 40.9)


@pytest.mark.parametrize("reach", [0.05, 3, 40])
@pytest.mark.parametrize(
    ("x", "y", "is_land"),
    [(2.35, 48.85, True), (-87.2, 47.6, False), (178, -17.8, True), (185, 5, False), (100, -40, False)],
    ids=["Paris", "Lake Superior", "Fiji", "past 180", "Indian Ocean"],
)
def test_land_and_water_at_every_scale(x, y, is_land, reach):
    grid = Grid(Surface.SPHERE, x - reach, y - reach, x + reach, y + reach, 601, 601)
    assert (Geography.of(grid).ground[300, 300] == 255) == is_land


def test_borders_too_coarse_for_a_city_are_left_out():
    assert outlines("provinces", NEW_YORK, 0.01)
    assert not outlines("provinces", NEW_YORK, 0.0005)
    assert outlines("shores", NEW_YORK, 0.0005)


def test_no_shore_runs_along_180():
    steps = np.vstack([np.diff(line, axis=0) for line in outlines("shores", (170, -90, 190, 80), 0.1)])
    assert np.abs(steps[:, 1]).max() < 3


def test_smaller_places_appear_in_closer_views():
    wide, close = ({town.name for town in towns_in(box, 8, 8)} for box in ((-90, 30, -60, 50), NEW_YORK))
    assert "New York City" in wide & close
    assert "Jamaica" in close - wide or "Queens" in close - wide


def test_spots_are_named_after_towns():
    assert name_spot(13.405, 52.52, 30) == "Berlin"
    # St Helena is 1.04° to the south.
    assert name_spot(-5.7, -14.9, 10).startswith("120 km N of ")


def test_search_ignores_accents_and_prefers_what_is_near():
    assert search_places("sao paulo", EARTH)[0].name == "São Paulo"
    assert search_places("london", EARTH)[0].country == "United Kingdom"
    assert search_places("london", (-85, 40, -75, 45))[0].country == "Canada"
    assert search_places("London, can", EARTH)[0].country == "Canada"
    assert search_places("peru", EARTH)[0].country == ""
    assert search_places("(.*", EARTH) == search_places(" ", EARTH) == []


def test_a_map_of_the_states_names_chicago_before_the_country_and_no_villages():
    names = [label.text for label in Geography.of(Grid(Surface.SPHERE, -126, 24, -66, 50, 860, 470)).labels]
    assert names.index("Chicago") < names.index("United States of America")
    assert "Denver" in names
    assert not {"Alturas", "Williston"} & set(names)


def test_a_place_has_one_spelling():
    names = {town.name for town in towns_in((-123.2, 49.2, -123.0, 49.3), 200, 200)}
    assert names & {"Mount Pleasant", "Mt Pleasant"} == {"Mount Pleasant"}
