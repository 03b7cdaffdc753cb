"""Seeded properties and bounded fuzzing of our own parsers. RATEFIELD_FUZZ multiplies the number of examples."""

import contextlib
import csv
import datetime
import io
import os
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from ratefield.data import InputError
from ratefield.data.io.formats.text.delimited import read_delimited
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.parse.dates import parse_dates
from ratefield.data.io.parse.numbers import decimal_mark, parse_angle, to_coordinates, to_floats
from ratefield.data.io.parse.numeric_times import parse_clock_numbers, parse_serials
from ratefield.data.io.parse.periods import parse_instant
from ratefield.data.io.parse.time_zones import to_utc
from ratefield.data.io.reader import read_tables

EFFORT = int(os.environ.get("RATEFIELD_FUZZ", "1"))
seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=25 * EFFORT, suppress_health_check=list(HealthCheck)
)
PIECES = [
    *"0123456789-/.:,;+ \t\n\r\"'#()TZNSEW°年月日時分秒~\0٣²",
    *["2021", "110", "9999", "0000", "13", "24:00", "08:00-09:00", "Aug", "PM", "令和", "CST", "Asia/Tokyo", "1e400"],
    *["2021-03-14", "14/03/2021", "1615709100", "-999", "inf", "nan", "9" * 30],
]
JUNK = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=12)
MOMENTS = st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2100, 1, 1)).map(
    lambda moment: moment.replace(microsecond=0, fold=0)
)
FORMS = {
    "%Y-%m-%dT%H:%M:%S": None,
    "%d/%m/%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%a %b %d %H:%M:%S %Y": None,
    "{0.year}年{0.month}月{0.day}日{0.hour}時{0.minute}分{0.second}秒": None,
}
FILES = [
    'lat,lon,time,note\n1.5,2.5,2021-03-14 08:05,"a, b"\n3.5,4.5,2021-11-02 21:40\n2.5,3.5,2021-12-02 01:00,c\n',
    "title\nx;y;date;time\n1,5;2,5;14.03.2021;08:00-09:00\n3,5;4,5;02.11.2021;21:00-22:00\n",
    "lon lat year month day hour\n2.5 1.5 2021 3 14 8\n4.5 3.5 2021 11 2 21\n",
    "緯度\t経度\t日時\n35°30'N\t139°E\t令和3年3月14日8時\n36°N\t140°E\t令和3年4月1日9時\n",
    "latitudeE7,longitudeE7,occurred,tz\n423000000,-711000000,1615709100,CET\n424000000,-712000000,1635889200,UTC\n",
]


def column(cells):
    return pd.Series(cells, dtype="str", name="cells")


@seeded
@given(st.lists(MOMENTS, min_size=1, max_size=4), st.sampled_from(list(FORMS)))
def test_written_dates_are_read_back(moments, form):
    text = [form.format(moment) if "{" in form else moment.strftime(form) for moment in moments]
    assert parse_dates(column(text), FORMS[form], [], str).local.tolist() == moments


@seeded
@given(MOMENTS.filter(lambda m: m.year > 1980), st.sampled_from(["CET", "Japan", "America/St_Johns", "NZ"]))
def test_zones_agree_with_zoneinfo(moment, zone):
    noon = moment.replace(hour=12)
    found = to_utc(np.array([noon], "datetime64[us]"), np.zeros(1, int), [""], zone, [])
    assert found.tolist() == [noon - ZoneInfo(zone).utcoffset(noon)]


@seeded
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_are_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert to_floats(column([text]), marks[1]).tolist() == [cents / 100]


def test_arabic_digits_are_numbers():
    assert to_floats(column(["٣٥٫٥", "۵۱.۲"])).tolist() == [35.5, 51.2]


@seeded
@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 59), st.sampled_from("EW"))
def test_angles_are_read_back(degrees, minutes, seconds, letter):
    expected = (degrees + minutes / 60 + seconds / 3600) * (-1 if letter == "W" else 1)
    assert parse_angle(f"{degrees}°{minutes}′{seconds}″{letter}") == (pytest.approx(expected), letter)


@seeded
@given(
    st.lists(st.lists(st.text('ab,;"', min_size=1, max_size=4), max_size=3), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
)
def test_rows_of_any_length_are_read_back(notes, separator):
    text = io.StringIO()
    rows = [[f"{i}.5", f"{i}.25", *cells] for i, cells in enumerate(notes)]
    csv.writer(text, delimiter=separator).writerows([["lat", "lon", "p", "q", "r"], *rows])
    frame = read_delimited(text.getvalue().encode(), "a.csv", ReadOptions()).frame
    assert frame.astype("str").fillna("").to_numpy().tolist() == [row + [""] * (5 - len(row)) for row in rows]


@seeded
@given(st.lists(JUNK, min_size=1, max_size=4), st.sampled_from([None, "dmy"]), st.sampled_from([None, "CET"]))
def test_any_text_is_a_date_or_is_refused(cells, order, zone):
    with contextlib.suppress(InputError):
        written = parse_dates(column(cells), order, [], str)
        assert len(to_utc(written.local, written.codes, written.zones, zone, [])) == len(cells)


@seeded
@given(st.lists(JUNK, min_size=1, max_size=4), st.booleans())
def test_any_text_is_a_number_or_is_refused(cells, degrees):
    with contextlib.suppress(InputError):
        mark = decimal_mark([column(cells)], None, degrees)
        assert len(to_coordinates(column(cells), mark, degrees)[0]) == len(cells)


@seeded
@given(st.lists(st.floats(), min_size=1, max_size=4), st.sampled_from([None, "year", "excel", "epoch-ms"]))
@example([25.0, np.inf, 1e305], "excel")
def test_any_number_is_a_time_or_is_missing(values, unit):
    written = parse_serials(np.array(values), "date", unit, [])
    assert len(getattr(written, "local", written)) == len(values)
    assert len(parse_clock_numbers(np.array(values), "time", [])) == len(values)


@seeded
@given(JUNK, st.booleans())
def test_any_text_is_a_zone_or_an_end_of_a_period_or_is_refused(text, dated):
    with contextlib.suppress(InputError):
        assert np.isfinite(parse_instant(text, dated, "--start"))
    with contextlib.suppress(InputError):
        assert np.isfinite(to_utc(np.array(["2021-03-14"], "datetime64[us]"), np.zeros(1, int), [""], text, [])).all()


@seeded
@given(
    st.sampled_from(FILES),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 12), JUNK.map(str.encode) | st.binary(max_size=3))),
)
@example(FILES[2], [(len(FILES[2]) - 3, 2, b"1e308")])
def test_a_damaged_file_is_read_or_refused(text, edits):
    data = text.encode()
    for start, length, inserted in edits[:3]:
        data = data[:start] + inserted + data[start + length :]
    with contextlib.suppress(InputError):
        report = read_tables([read_delimited(data, "a.csv", ReadOptions())], ReadOptions()).report
        assert report.rows == report.events + sum(report.skipped.values())
