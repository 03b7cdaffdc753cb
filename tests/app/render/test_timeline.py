"""What the timeline says of frames that are not whole, and where the player goes."""

import numpy as np

from ratefield.app.render.staging import build_scene
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, Window
from ratefield.models.core.progress import Monitor


def scene_of(start, end, gaps=(), **display):
    t = np.datetime64(start, "s") + np.array([0, 61, 3607, 9001])
    events = Events(t=t, window=Window.period(start, end, gaps=gaps))
    return build_scene(Workspace((Layer("a", events).refitted("constant", {}, Monitor()),)).showing(**display))


def test_partly_watched_frames_are_named_and_not_opened_on():
    # From a Saturday to just before the end of a Sunday.
    scene = scene_of("2022-01-01", "2022-01-30T23:50", [("2022-01-10", "2022-01-18")], length="week")
    timeline = scene.to_json()["timeline"]
    assert timeline["firstWhole"] == 1
    assert timeline["shortfalls"] == {
        "0": "Only 29% of this week was recorded.",
        "2": "None of this week was recorded.",
        "3": "Only 86% of this week was recorded.",
    }


def test_a_short_month_is_whole():
    assert scene_of("2022-02-01", "2022-05-01", length="month").to_json()["timeline"]["shortfalls"] == {}


def test_a_forecast_opens_on_the_frame_that_holds_most_of_its_start():
    for horizon, label in (
        (1.0, "Fri 1 Feb 2013 (forecast)"),
        (9.0, "Fri 1 Feb 2013 (forecast)"),
        (0.1, "Thu 31 Jan 2013 (forecast)"),
    ):
        scene = scene_of("2013-01-01", "2013-01-31T21:00", length="day", horizon=horizon)
        assert scene.label(scene.frames.index_of(scene.to_json()["timeline"]["ahead"])) == label


def test_an_average_of_part_of_a_year_names_its_months():
    for end, named in (
        ("2013-02-01", "January 2013"),
        ("2013-04-01", "January 2013 to March 2013"),
        ("2014-01-01", "2013"),
        ("2015-03-01", "2013 to 2015"),
    ):
        assert scene_of("2013-01-01", end, cycle="week").cycle.title == f"Average week of {named}"


def test_the_bar_in_which_a_forecast_starts_keeps_what_was_observed():
    t = np.datetime64("2024-01-01T12") + np.arange(75).astype("timedelta64[D]")
    layer = Layer("daily", Events(t=t, window=Window.period("2024-01-01", "2024-03-16"))).refitted(
        "constant", {}, Monitor()
    )
    timeline = build_scene(Workspace((layer,)).showing(length="month", horizon=40.0)).to_json()["timeline"]
    assert timeline["observed"] == [31, 29, 15, None]
    assert timeline["shortfalls"]["2"].startswith("The bar is the 48% of this month that was recorded.")
