"""Rows that stand for several events, or for none."""

import numpy as np
import pandas as pd
import pytest

from ratefield.data import Events, InputError, Window, read_events

PLACES = {"lon": [10.1, 10.2, 10.3, 10.9], "lat": [50.1, 50.3, 50.2, 50.9]}


def read(columns, **options):
    return read_events(pd.DataFrame(PLACES | columns), **options)


@pytest.mark.parametrize("name", ["count", "Cases", "N", "num_events", "Event Count", "Anzahl"])
def test_a_plain_count_is_used_with_a_notice_and_can_be_undone(name):
    events = read({name: ["1", "40", "2", "0"]})
    assert (events.count.tolist(), events.total, events.report.total, events.report.events) == ([1, 40, 2], 43, 43, 3)
    assert "--count none" in events.report.notices[-1]
    assert events.window.contains(10.9, 50.9), "a zero shows where the watch was kept"
    assert read({name: [1, 40, 2, 0]}, count="none").total == 4


@pytest.mark.parametrize("name", ["deaths", "NUMBER OF PERSONS INJURED", "individualCount"])
def test_a_possible_count_is_only_offered(name):
    events = read({name: [1, 3, 2, 2]})
    assert (events.total, repr(name) in events.report.notices[-1]) == (4, True)
    assert read({name: [1, 3, 2, 2]}, count=name).total == 8


def test_absences_and_empty_counts_are_accounted_for():
    assert read({"occurrenceStatus": ["PRESENT", "absent", "ABSENT", None]}).total == 2
    events = read({"cases": ["2", "", "3", "1"]})
    assert (events.total, events.report.skipped) == (6, {"no count": 1})


@pytest.mark.parametrize(("bad", "fault"), [(-1, "negative"), (0.5, "fractional"), (1e30, "too large")])
def test_impossible_counts_are_named(bad, fault):
    with pytest.raises(InputError, match=fault):
        read({"cases": [1, bad, 2, 2]}, count="cases")
    with pytest.raises(InputError, match=fault):
        Events(*PLACES.values(), count=[1, bad, 2, 2])
    guessed = read({"cases": [1, bad, 2, 2]})
    assert (guessed.total, fault in guessed.report.notices[-1]) == (4, True)


def test_row_numbers_are_not_counts():
    table = pd.DataFrame({"x": np.arange(9.0), "y": np.arange(9.0) % 4, "n": range(1, 10)})
    assert read_events(table).total == 9


def test_files_on_disk_refuse_counts_and_drop_zeros(tmp_path):
    pd.DataFrame(PLACES | {"count": [1, 0, 1, 1]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame(PLACES | {"count": [1, 0, 7, 1]}).to_parquet(tmp_path / "b.parquet")
    assert read_events(tmp_path / "a.parquet", hold="disk").total == 3
    with pytest.raises(InputError, match="--hold memory"):
        read_events(tmp_path / "b.parquet", hold="disk")


def test_a_geodataframe_reads_back_the_same():
    window = Window.box(10, 50, 11, 51, 4326)
    when = ["2020-01-01", "2020-01-05", "2020-02-01", "2020-03-01"]
    events = Events(*PLACES.values(), when, window, count=[1, 5, 2, 1], marks={"kind": list("abca")})
    again = read_events(events.to_geodataframe())
    assert (again.crs, again.marks.kind.tolist()) == (events.crs, list("abca"))
    for name in ("x", "y", "t", "count"):
        np.testing.assert_array_equal(getattr(again, name), getattr(events, name))


def test_a_count_of_zero_is_not_told_as_a_loss():
    report = read({"cases": ["2", "0", "3", "1"]}).report
    assert report.skipped == {"an absence, or a count of 0": 1}
    assert report.describe_skipped()[0].startswith("1 with no event: ")
