"""Filters, their counts and their address, against pandas on the same table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ratefield.app.analysis.event_pages import PAGE_ROWS, EventPages
from ratefield.app.formatting.dates import describe_span
from ratefield.app.state import periods
from ratefield.app.state.address import read_address, write_address
from ratefield.app.state.columns import columns_of
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer
from ratefield.app.state.tally import Tally
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, InputError, Window, read_events
from ratefield.data.core import times
from ratefield.models.core.progress import Monitor

KINDS = ["theft", "a&b=c", "<b>é</b>", " padded ", ""]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.uniform(0, 10, 600),
        "y": RNG.uniform(0, 10, 600),
        "t": pd.Timestamp("2023-01-01") + pd.to_timedelta(RNG.integers(730 * 1440, size=600), "min"),
        "people": RNG.integers(1, 4, 600),
        "id": np.arange(600),
        "kind.of=it": pd.Series(RNG.choice(KINDS, 600, p=[0.4, 0.25, 0.2, 0.1, 0.05])).replace("", None),
        "size": np.where(RNG.random(600) < 0.1, np.nan, RNG.normal(5, 2, 600).round(1)),
        "grade": RNG.integers(3, size=600),
        "nearly constant": ["yes"] * 595 + ["no"] * 5,
    }
)
KIND = "kind.of=it"
WINDOW = Window.box(0, 0, 10, 10, start="2023-01-01", end="2025-01-01")
EVENTS = Events(TABLE.x, TABLE.y, TABLE.t, WINDOW, marks=TABLE.iloc[:, 4:], count=TABLE.people)
WORKSPACE = Workspace((Layer("made up", EVENTS).refitted("constant", {}, Monitor()),))
HOUR = TABLE.t.dt.day_of_week * 24 + TABLE.t.dt.hour


def day(text):
    return float(times.to_numbers(np.datetime64(text, "us")))


@st.composite
def narrowings(draw):
    """A workspace and a region, and for each filter the rows that pandas says pass it."""
    selection, passes = Selection(), {}
    if kinds := draw(st.sets(st.sampled_from(KINDS))):
        omits = draw(st.booleans())
        selection = Selection(excluded={KIND: tuple(kinds)}) if omits else selection.keeping(KIND, kinds)
        passes[KIND] = TABLE[KIND].fillna("").isin(kinds) != omits
    if draw(st.booleans()):
        low, high = draw(st.floats(0, 5)), draw(st.floats(5, 9) | st.just(np.inf))
        selection, passes["size"] = selection.between("size", low, high), TABLE["size"].between(low, high)
    if hours := draw(st.sets(st.integers(0, 167), max_size=60)):
        selection, passes["week"] = replace(selection, hours=tuple(sorted(hours))), HOUR.isin(hours)
    workspace, region = WORKSPACE.selecting(selection), None
    if draw(st.booleans()):
        workspace = workspace.during((day("2024-03-01"), day("2024-09-01")), draw(st.sampled_from([None, "year"])))
        passes["period"] = TABLE.t.between("2024-03-01", "2024-09-01", "left")
    if draw(st.booleans()):
        region, passes["region"] = ("West & co", Window.box(0, 0, 6.5, 10)), TABLE.x <= 6.5
    return workspace, region, passes


def passing(passes, but=None):
    return TABLE[np.all([np.ones(600, bool), *(rows for name, rows in passes.items() if name != but)], axis=0)]


@given(narrowings())
def test_each_facet_counts_what_passes_every_other_filter(narrowed):
    workspace, region, passes = narrowed
    tally = Tally.of(workspace, region and region[1])
    facets = {facet["name"]: facet for facet in tally.facets}
    assert tally.total == passing(passes).people.sum()
    kinds = passing(passes, KIND).fillna({KIND: ""}).groupby(KIND).people.sum()
    assert {v["value"]: v["count"] for v in facets[KIND]["values"] if v["count"]} == kinds.to_dict()
    sizes = passing(passes, "size")
    bins = np.histogram(sizes["size"].dropna(), facets["size"]["edges"], weights=sizes.dropna(subset="size").people)
    assert (facets["size"]["counts"], facets["size"]["blank"]) == (
        list(bins[0]),
        sizes.people[sizes["size"].isna()].sum(),
    )
    week = passing(passes, "week")
    assert list(tally.week) == list(np.bincount(HOUR[week.index], week.people, 168))
    anytime = passing(passes, "period")
    assert tally.index(workspace).between(np.array([-np.inf, np.inf])) == anytime.people.sum()
    if workspace.display.against:
        assert tally.earlier == anytime.people[anytime.t.between("2023-03-01", "2023-09-01", "left")].sum()


@given(narrowings())
def test_the_address_brings_back_what_narrowed_the_view(narrowed):
    workspace, region, passes = narrowed
    again, place = read_address(f"view=map&{write_address(workspace, region)}", WORKSPACE)
    assert (again.layer.selection, again.display, place and place[0]) == (
        workspace.layer.selection,
        workspace.display,
        region and region[0],
    )
    assert Tally.of(again, place and place[1]).total == passing(passes).people.sum()


@pytest.mark.parametrize(
    "address",
    ["keep.colour=red", f"range.{KIND}=1..2", "range.size=x", "period=1999-01-01..1999-02-01", "outline=POLY"],
)
def test_an_address_that_does_not_suit_the_layer_is_refused_whole(address):
    with pytest.raises(InputError, match="do not suit made up, so none was used"):
        read_address(f"keep.grade=1&{address}", WORKSPACE)


def test_an_outline_too_long_for_the_address_is_not_passed_off_as_the_same_region():
    address = write_address(WORKSPACE, ("Ring", Window.polygon(shapely.Point(5, 5).buffer(3, quad_segs=900))))
    name, area = read_address(address, WORKSPACE)[1]
    assert (name, len(address) < 4000) == ("Ring, simplified", True)
    assert area.area == pytest.approx(9 * np.pi, rel=0.01)


def test_the_useful_columns_leave_out_ids_and_the_nearly_constant():
    assert columns_of(EVENTS).useful == (KIND, "grade", "size")


def test_a_far_placeholder_does_not_squeeze_the_histogram():
    sizes = np.r_[np.linspace(0, 10, 599), 9999]
    numbers = columns_of(events := Events(TABLE.x, TABLE.y, marks={"size": sizes})).numbers("size")
    assert numbers.edges[-1] < 11
    assert len(Selection().between("size", 9.999, np.inf).apply(events)) == 2


def test_boxes_ticked_one_by_one_end_with_no_filter():
    columns, selection = columns_of(EVENTS), Selection()
    assert selection.setting(columns, KIND, "theft", False).describe() == [f"{KIND}: not theft"]
    selection = selection.keeping(KIND, ["theft"])
    for kind in KINDS[1:]:
        assert selection != Selection()
        selection = selection.setting(columns, KIND, kind, True)
        assert selection.setting(columns, KIND, kind, True) == selection
    assert selection == Selection()


def test_a_rare_value_is_found_in_a_long_list():
    workspace = WORKSPACE.editing(WORKSPACE.layer, facets=("id",)).selecting(Selection().keeping("id", ["599"]))
    tally = Tally.of(workspace, None)
    assert [v["value"] for v in tally.facets[0]["values"] if v["kept"]] == ["599"]
    assert [v["value"] for v in tally.find(workspace.layer, "id", "444")["values"]] == ["444"]


def test_hours_are_counted_in_the_chosen_zone_and_put_into_words():
    local = TABLE.t.dt.tz_localize("UTC").dt.tz_convert("Australia/Sydney")
    assert list(columns_of(EVENTS).hours("Australia/Sydney")) == list(local.dt.day_of_week * 24 + local.dt.hour)
    evenings = [24 * weekday + hour for weekday in (4, 5) for hour in range(18, 22)]
    assert Selection(hours=(*evenings, *range(144, 168))).describe() == ["Fri–Sat 18:00–22:00; Sun"]


@pytest.mark.parametrize(
    ("header", "cells", "options", "zone"),
    [
        ("time", "2024-01-0{}T10:00", {}, ""),
        ("time", "2024-01-0{}T10:00+02:00", {}, "UTC"),
        ("acq_date,acq_time", "2024-01-0{},1030", {}, "UTC"),
        ("time", "2024-01-0{}T10:00", {"timezone": "Europe/Berlin"}, "Europe/Berlin"),
    ],
)
def test_the_zone_of_the_week_is_the_one_that_the_reader_knows(tmp_path, header, cells, options, zone):
    rows = [f"{n}.5,{n}.25,{cells.format(n)}" for n in range(1, 6)]
    (tmp_path / "a.csv").write_text("\n".join([f"lon,lat,{header}", *rows]))
    layer = Layer("a", read_events(tmp_path / "a.csv", **options))
    assert replace(layer, origin=replace(layer.origin, options=options)).time_zone == zone


def test_presets_and_earlier_periods_follow_the_calendar():
    last = periods.presets(WINDOW)
    assert [describe_span(*last[name], True) for name in ("Last 28 days", "Last 12 months")] == [
        "4 – 31 Dec 2024",
        "2024",
    ]
    assert "Last 5 years" not in last
    march = (day("2024-03-01"), day("2024-04-01"))
    found = [describe_span(*periods.earlier_period(march, against, WINDOW), True) for against in periods.AGAINST]
    assert found == ["30 Jan – 29 Feb 2024", "Mar 2023"]
    with pytest.raises(InputError, match="Nothing was recorded in the year before"):
        WORKSPACE.during((day("2023-03-01"), day("2023-04-01")), "year")


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("name", ["size", KIND])
def test_the_table_is_sorted_over_all_its_pages_with_blanks_last(name, descending):
    rows = (TABLE.grade > 0).to_numpy()
    header = EventPages.of(EVENTS, rows).header
    pages = EventPages.of(EVENTS, rows, header.index(name), descending)
    listed = [row[header.index("id")] for number in range(pages.pages) for row in pages.page(number)]
    assert listed == [str(n) for n in TABLE[rows].sort_values(name, ascending=not descending, kind="stable").id]
    assert pages.place(PAGE_ROWS)["x"] == TABLE.x[int(listed[PAGE_ROWS])]
