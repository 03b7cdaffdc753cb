"""Several rows for one event."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratefield.data import InputError, read_events

PEOPLE = Path(__file__).parents[2] / "fixtures" / "typed" / "row_per_person.csv"
RNG = np.random.default_rng(0)
FEED = pd.DataFrame(
    {
        "id": [f"ak{number}" for number in range(30)],
        "time": pd.date_range("2020-02-01", periods=30, freq="431min"),
        "lon": RNG.uniform(-150, -140, 30).round(4),
        "lat": RNG.uniform(55, 65, 30).round(4),
        "mag": RNG.uniform(1, 4, 30).round(1),
    }
)


@pytest.fixture
def files(tmp_path):
    def read(*tables, **options):
        for number, table in enumerate(tables):
            table.to_csv(tmp_path / f"{number}.csv", index=False)
        return read_events(tmp_path, **options)

    return read


def test_a_row_for_each_person():
    events = read_events(PEOPLE)
    assert len(events) == 18
    assert "8 rows repeat the 'collision_ref', place and time" in events.report.notices[0]
    once = read_events(PEOPLE, id="collision_ref")
    assert (len(once), once.report.skipped) == (10, {"a repeat of another row": 8})
    assert not read_events(PEOPLE, id="none").report.notices
    with pytest.raises(InputError, match="no column 'ref' for --id"):
        read_events(PEOPLE, id="ref")
    with pytest.raises(InputError, match="--hold memory"):
        read_events(PEOPLE, id="collision_ref", hold="disk")


def test_blank_ids_are_separate_events_and_differing_rows_are_told_of():
    events = read_events(FEED[:5].assign(id=["a", "a", None, "", "b"]), id="id")
    assert len(events) == 4
    assert "1 differ in place or time" in events.report.notices[0]


@pytest.mark.parametrize("name", ["id", "zq"])
def test_two_downloads_of_a_feed_keep_the_revised_rows(files, name):
    feed = FEED.rename(columns={"id": name})
    revised = feed[10:].assign(mag=9.5, lat=feed.lat + 0.001, time=feed.time + pd.Timedelta("2s"))
    events = files(feed[:20], revised)
    assert (len(events), (events.marks.mag == 9.5).sum(), events.report.rows) == (30, 20, 40)
    assert "The files overlap: 10 rows" in events.report.notices[0]
    assert len(files(feed[:20], revised, id="none")) == 40


def test_equal_rows_count_once_across_files_but_not_within_one(files):
    plain = FEED.drop(columns="id")
    assert len(files(plain.iloc[[*range(20), 0, 15]], plain.iloc[[*range(10, 30), 15]])) == 32


def test_row_numbers_that_start_again_are_no_ids(files):
    events = files(FEED[:15].assign(id=range(15)), FEED[15:].assign(id=range(15)))
    assert (len(events), events.report.notices) == (30, [])
