from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest

from ratefield.app.analysis.hotspots import change_between, hot_spots
from ratefield.app.analysis.ranking_words import describe_ranking, ranking_cells, ranking_table
from ratefield.app.analysis.scales import Scale, usual_scale
from ratefield.app.formatting.nouns import noun_for
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, InputError, Window, read_population
from ratefield.data.datasets.places import name_spot
from ratefield.data.synthetic.outbreak import LASTING, outbreak
from ratefield.models.core.progress import Monitor

WINDOW = Window.box(-74.0, 40.72, -73.96, 40.76, "EPSG:4326", "2024-01-01", "2024-04-10")
START = WINDOW.spans[0, 0]
WORST, SECOND, LATE, EARLY = (-73.99, 40.73), (-73.9893, 40.73), (-73.97, 40.75), (-73.97, 40.725)


@pytest.fixture(scope="module")
def town():
    """Simulated crashes: an even scatter, two bad junctions 60 m apart, one that starts late and one that stops."""
    rng = np.random.default_rng(0)
    rows = [(*rng.uniform((-74, 40.72), (-73.96, 40.76)), rng.uniform(0, 100), f"R{n} RD", "A ST") for n in range(600)]
    for place, size, days, streets in (
        (WORST, 35, (0, 100), ("EAST 57 STREET  ", "3 AVENUE")),
        (WORST, 25, (0, 100), ("THIRD AVENUE", "E 57TH ST")),
        (SECOND, 45, (0, 100), ("EAST 57 STREET", "ELM ROAD")),
        (LATE, 30, (80, 100), ("LATE ST", "")),
        (EARLY, 32, (0, 50), ("EARLY ST", "")),
    ):
        rows += [(*place, day, *streets) for day in np.linspace(*days, size, endpoint=False) + 0.1]
    table = pd.DataFrame(rows, columns=["x", "y", "day", "ON STREET", "CROSS STREET"])
    marks = table.iloc[:, 3:].assign(ward=np.where(table.y > 40.74, "NORTH WARD", "SOUTH WARD"))
    events = Events(table.x, table.y, WINDOW.start + pd.to_timedelta(table.day, "D").to_numpy(), WINDOW, marks=marks)
    return Workspace((Layer("town", events).refitted("sneppp", {}, Monitor()),))


def test_junctions_are_ranked_named_and_pinned_on_their_peaks(town):
    assert usual_scale(town.layer) == "address"
    ranking = hot_spots(town)
    first, second = ranking.spots[:2]
    assert (first.name, first.district, first.observed) == ("East 57 Street & Third Avenue", "South Ward", 60)
    assert (second.name, second.observed) == ("East 57 Street & Elm Road", 45)
    assert pyproj.Geod(ellps="WGS84").inv(first.x, first.y, *WORST)[2] < 1
    assert first.area.area == pytest.approx(np.pi * 0.02**2, rel=0.01)
    assert first.expected == pytest.approx(town.layer.fitted.model.expected_count(first.area))
    assert first.interval[0] < first.expected < first.interval[1]
    assert sum(first.curve) == 60
    assert ranking_table(ranking).expected.is_monotonic_decreasing
    assert "40 m across" in describe_ranking(ranking, "crashes")


def test_a_block_joins_them_and_a_region_or_period_narrows_the_list(town):
    assert hot_spots(town, scale=Scale.read("block", town.layer), most=1).spots[0].observed >= 105
    assert hot_spots(town, region=Window.box(-74, 40.74, -73.9, 41, "EPSG:4326"), most=1).spots[0].name == "Late St"
    (first,) = hot_spots(town.during((START + 80, START + 100)), most=1).spots
    assert (first.name, first.observed) == ("Late St", 30)


def test_rising_and_fading_follow_the_chosen_periods(town):
    def names(workspace, kind):
        return [spot.name for spot in hot_spots(workspace, kind).spots]

    assert names(town, "fading") == ["Early St"]
    lately = town.during((START + 80, START + 100), "before")
    assert (names(lately, "rising"), names(lately, "fading")) == (["Late St"], [])
    assert names(town.during((START + 20, START + 40)), "rising") == []


def test_a_burst_is_listed_as_rising_and_marked(town):
    """Late St's events all fall in the last two fifths of the second half."""
    ranking = hot_spots(town, "rising")
    assert [spot.name for spot in ranking.spots] == ["Late St"]
    assert ranking_cells(ranking)[1][0][-1] == ("new", "bursty")


def test_steady_places_and_one_burst_are_not_called_changes():
    rng = np.random.default_rng(0)
    searches = rng.poisson(rng.uniform(0.5, 20, (20, 30, 1, 1)), (20, 30, 2, 8))
    found = [any(not low <= 1 <= high for _, low, high in (change_between(*p, 1, 30) for p in s)) for s in searches]
    # All of a search's intervals hold together 90% of the time or more.
    assert sum(found) <= 3
    assert change_between(np.full(8, 5), np.r_[np.full(7, 5), 200], 1).low < 1
    assert change_between(np.full(8, 5), np.full(8, 29), 1).low > 3


def test_a_columns_values_are_places_whose_expectations_add_up(town):
    spots = hot_spots(town, scale=Scale.read("WARD", town.layer)).spots
    assert {spot.name.upper(): spot.observed for spot in spots} == town.layer.events.marks.ward.value_counts().to_dict()
    north = town.layer.fitted.model.expected_count(Window.box(-74, 40.74, -73.96, 40.76, "EPSG:4326"))
    assert spots[1].expected == pytest.approx(north, rel=0.03)


def test_a_count_column_ranks_by_what_it_counts(town):
    old = town.layer.events
    events = Events(old.x, old.y, old.t, WINDOW, marks=old.marks, count=np.where(old.y == LATE[1], 4, 1))
    (first,) = hot_spots(Workspace((Layer("hurt", events).refitted("sneppp", {}, Monitor()),)), most=1).spots
    assert (first.name, first.observed, first.records) == ("Late St", 120, 30)
    assert list(map(noun_for, ["NUMBER OF PERSONS INJURED", "individualCount", None])) == [
        "persons injured",
        "events",
        "events",
    ]


def test_without_columns_places_have_distinct_names_from_the_map(town):
    old = town.layer.events
    bare = town.with_layer(replace(town.layer, events=Events(old.x, old.y, old.t, WINDOW)))
    assert len({spot.name for spot in hot_spots(bare, scale=Scale(0.1)).spots}) == 10
    assert name_spot(-74.006, 40.714, 0.95) != name_spot(-74.006, 40.714, 30) == "New York City"


def test_risks_are_listed_in_the_order_of_the_number_shown():
    cases, people = outbreak()
    cases = Events(cases.x, cases.y, window=cases.window.during(None, None))
    layer = Layer("cases", cases, population=read_population(people, cases.window)).refitted("sneppp", {}, Monitor())
    table = ranking_table(hot_spots(Workspace((layer,)).with_usual_picture()))
    assert len(table) > 1
    assert table.relative_risk.is_monotonic_decreasing
    assert np.hypot(table.x[0] - LASTING[0], table.y[0] - LASTING[1]) < LASTING[2]


@pytest.mark.parametrize(
    ("text", "said"), [("40", "such as 40m"), ("0m", "from 1 m"), ("1e9km", "to 10,000 km"), ("wards", "mean 'ward'")]
)
def test_a_bad_scale_is_refused(town, text, said):
    with pytest.raises(InputError, match=said):
        Scale.read(text, town.layer)
