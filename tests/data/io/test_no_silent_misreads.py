"""Short rows, unusual times and placeholders, each with its right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratefield.data import InputError, read_events
from ratefield.data.io.formats import chunks

TYPED = Path(__file__).parents[2] / "fixtures" / "typed"
MINUTES = ["2021-03-14T08:05", "2021-11-02T21:40"]
HOURS = ["2021-03-14T08", "2021-11-02T21"]
DAYS = ["2021-03-14", "2021-11-02"]


def table(header, *rows):
    return f"lat|lon|{header}\n" + "".join(f"{1.5 + i}|{2.5 + i}|{row}\n" for i, row in enumerate(rows))


def notices(events):
    return " ".join(events.report.notices)


def city(rows, seed=0):
    return (np.random.default_rng(seed).uniform(0, 0.1, (rows, 2)) + np.array([-71.1, 42.3])).round(5)


def positions(points, header="lon,lat"):
    return header + "\n" + "".join(f"{x:.12g},{y:.12g}\n" for x, y in points)


@pytest.mark.parametrize(
    ("name", "size", "first", "last"),
    [
        ("short_rows", 8, "2021-03-02T00:00:00", "2021-06-28T00:00:00"),
        ("roc_year", 8, "2021-03-02T08:15:00", "2021-06-28T19:45:00"),
        ("hour_range", 8, "2021-03-02T08:00:00", "2021-06-28T19:00:00"),
        ("yearless_date", 7, "2021-03-02T08:15:00", "2021-06-28T19:45:00"),
        ("minus_one", 8, "2021-03-02T08:15:00", "2021-06-28T19:45:00"),
        ("zone_name", 8, "2021-03-02T15:15:00", "2021-06-29T02:45:00"),
    ],
)
def test_publishers_forms(name, size, first, last):
    events = read_events(TYPED / f"{name}.csv")
    assert (len(events), events.report.first, events.report.last) == (size, first, last)


def test_repeats_and_local_midnights():
    assert "-97.75123, 30.25123" in notices(read_events(TYPED / "default_point.csv"))
    assert read_events(TYPED / "local_midnight.csv").resolution.time == 1
    sites = read_events(TYPED / "repeated_sites.csv")
    assert sites.resolution.position == 1e-5
    assert "default point" not in notices(sites)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_short_rows_keep_their_cells_and_lines(read, separator, ending):
    lines = ["lat,lon,code,a,b,c", "1.5,2.5,007", '2.5,3.5,008,"two\nlines"', "# a note, 2", "3.5,4.5", ",5.5,009"]
    events = read(ending.join([*lines, ""]).replace(",", separator))
    assert events.y.tolist() == [1.5, 2.5, 3.5]
    assert events.marks.code.tolist() == ["007", "008", ""]
    assert events.report.examples == {"no position": [7]}
    assert "fewer fields" in notices(events)


def test_short_rows_with_trailing_separators_or_wide_digits(read):
    text = (TYPED / "short_rows.csv").read_text()
    assert len(read(text.replace("\n", ",\n"))) == 8
    assert read(text.replace("44.221", "４４．２２１")).y[0] == 44.221


@pytest.mark.parametrize(
    ("first", "other", "kept"),
    [
        ("#12 Main St", "High St", True),
        ("#REF!", "High St", True),
        ("#NAME?", "7", True),
        ("#12", "7", False),
        ("#High St", "High St", False),
        ("# 12 Main St", "High St", False),
    ],
)
def test_a_row_that_begins_with_a_hash_is_not_always_a_comment(read, first, other, kept):
    events = read(f"place,lat,lon\n{other},1.5,2.5\n{first},2.5,3.5\n{first},3.5,4.5\n{other},4.5,5.5\n")
    assert events.y.tolist() == ([1.5, 2.5, 3.5, 4.5] if kept else [1.5, 4.5])
    assert ("Passed over 2 comment" in notices(events)) != kept


def test_a_spreadsheet_error_in_the_first_coordinate_is_a_skipped_row(read):
    events = read("lat,lon\n#DIV/0!,2.5\n2.5,3.5\n3.5,4.5\n4.5,5.5\n")
    assert (events.report.rows, list(events.report.examples.values())) == (4, [[2]])


def test_a_row_that_lost_an_inner_field_or_its_end_is_not_filled(read):
    text = "depth,lat,lon,kind,note\n5.5,1.5,2.5,a,b\n6.5,2.5,3.5,a,b\n"
    for row in ("3.5,4.5,a,b\n", "7.5,3.5,4"):
        assert read(text + row).report.examples == {"wrong number of fields": [4]}


def test_an_unclosed_quote_among_short_rows_is_refused(read):
    with pytest.raises(InputError, match="unclosed quotation mark at line 3"):
        read('lat,lon,a,b,c\n1.5,2.5,x\n2.5,3.5,"x\n' + "3.5,4.5,x\n" * 5)


def test_short_rows_on_disk(read, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2000)
    rows = [f"{x},{y}" + ",a,b,c" * (i % 50 == 0) for i, (x, y) in enumerate(city(300))]
    archive = read("\n".join(["lon,lat,p,q,r", *rows, ""]), hold="disk")
    assert (len(archive), archive.report.skipped) == (300, {})


@pytest.mark.parametrize("columns", [10_001, 60_000])
def test_too_many_columns(read, columns):
    with pytest.raises(InputError, match="more than 10,000 columns"):
        read(",".join(f"c{i}" for i in range(columns)) + "\n" + (",".join(["1.5"] * columns) + "\n") * 10)


@pytest.mark.parametrize(
    ("header", "first", "second", "expected"),
    [
        ("occurred", "1615709100", "1635889200", MINUTES),
        ("created_at", "1615709100000", "1635889200000", MINUTES),
        ("observed", "20210314", "20211102", DAYS),
        ("时间", "2021年3月14日8时5分", "2021年11月2日 星期二 下午9点40分", MINUTES),
        ("発生", "令和3年3月14日(日) 午前8時5分", "２０２１年１１月２日　２１：４０", MINUTES),
        ("일시", "2021년 3월 14일 8시 5분", "2021. 11. 2. 오후 9:40:00", MINUTES),
        ("日付|時刻", "R3.3.14|8時5分", "R03/11/02|21時40分", MINUTES),
        ("日付", "平成元年1月8日", "昭和64年1月7日", ["1989-01-08", "1989-01-07"]),
        ("日期", "民國99年3月14日", "民國110年11月2日", ["2010-03-14", "2021-11-02"]),
        ("日期", "99/03/14", "110/11/02", ["2010-03-14", "2021-11-02"]),
        ("發生日期", "1100314", "1101102", DAYS),
        ("年|月|日", "110|3|14", "110|11|2", DAYS),
        ("date", "29/02/2563", "02/11/2564", ["2020-02-29", "2021-11-02"]),
        ("date", "869年7月9日", "1707年10月28日", ["0869-07-09", "1707-10-28"]),
        ("date", "Mar '21", "Nov 2021", ["2021-03", "2021-11"]),
        ("date|time", "2021-03-14|8-9", "2021-11-02|21-22", HOURS),
        ("date|time", "2021-03-14|0800-0859", "2021-11-02|2100-2159", HOURS),
        ("date|time", "2021-03-14|8am to 9am", "2021-11-02|9-10 PM", HOURS),
        ("date|time", "2021-03-14|8時~9時", "2021-11-02|21時台", HOURS),
        ("date|time", "2021-03-14|08:00-09:00", "2021-11-02|09:00-10:00", [HOURS[0], "2021-11-02T09"]),
        ("year|month|day|hour", "2021|3|14|08-09", "2021|11|2|21-22", HOURS),
        ("time", "2021-03-14 08:00-09:00", "2021-11-02 21:00-22:00", HOURS),
        ("time", "14/03/2021 08:00 - 09:00", "02/11/2021 21:00 - 22:00", HOURS),
        ("time", "2021-03-14 03:05-05:00", "2021-11-02 17:40-04:00", MINUTES),
        ("date|time", "2021-03-14|03:05-05:00", "2021-11-02|17:40-04:00", MINUTES),
        ("date|time", "2021-03-14|09:05 Europe/Paris", "2021-11-02|17:40 ET", MINUTES),
        ("time", "2021-03-14 17:05 Japan", "2021-11-02 2:40 PM Pacific Daylight Time", MINUTES),
    ],
)
def test_more_ways_of_writing_a_time(read, header, first, second, expected):
    times = read(table(header, first, second)).t
    np.testing.assert_array_equal(times, [np.datetime64(text, "us") for text in expected])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date", "Aug 13", "Sep 14"),
        ("date", "Aug 13-14", "Sep 14-15"),
        ("seen", "13-Aug", "14-Sep"),
        ("seen", "8月13日", "9月14日"),
        ("sample_date", "8/13", "9/14"),
        ("period", "2021-Q1", "2021-Q4"),
        ("value", "1615709100", "1635889200"),
        ("day|month", "13|8", "14|9"),
    ],
)
def test_a_time_that_is_not_read_gets_a_notice(read, header, first, second):
    events = read(table(header, first, second))
    assert events.t is None
    assert repr(header.split("|")[0]) in notices(events)


def test_an_unreadable_column_beside_a_coarser_one_gets_a_notice(read):
    assert "'date'" in notices(read(table("year|date", "2020|Aug 13", "2021|Sep 14")))
    assert not notices(read(table("name|size", "Mayfield 2|12", "Route 66|15")))


@pytest.mark.parametrize(("zone", "winter", "summer"), [("CET", 1, 2), ("eet", 2, 3), ("Japan", 9, 9), ("PST", -8, -8)])
def test_the_zone_of_a_file_has_its_summer_time(read, zone, winter, summer):
    events = read(table("time", "2021-01-15 12:00", "2021-07-15 12:00"), timezone=zone)
    assert pd.DatetimeIndex(events.t).hour.tolist() == [12 - winter, 12 - summer]


@pytest.mark.parametrize(("step", "days"), [(0.1, 36.52), (0.001, 0.3652), (1e-4, 0.03652), (1 / 365.25, 1)])
def test_decimal_years_are_as_fine_as_their_digits(read, step, days):
    years = 1851 + np.random.default_rng(0).integers(100 / step, size=60) * step
    events = read("date\n" + "\n".join(f"{year:.14g}" for year in years))
    assert events.resolution.time == pytest.approx(days, rel=1e-3)


@pytest.mark.parametrize("filler", [(-1, -1), (-999, -999), (99.9999, 99.9999), (777.7777, 77.7777), (0, -1)])
@pytest.mark.parametrize("rows", [1, 200])
def test_placeholders_at_any_share(read, filler, rows):
    events = read(positions([*city(20), *[filler] * rows]))
    assert (len(events), events.report.crs) == (20, "EPSG:4326")
    assert events.report.skipped == {"position is a placeholder": rows}


def test_a_filler_among_the_others_is_a_position_unless_it_repeats(read):
    around = np.random.default_rng(0).uniform(-5, 5, (50, 2))
    assert len(read(positions([*around, (-1, -1)]))) == 51
    assert len(read(positions([*around.round(), *[(-1, -1)] * 9]), crs="none")) == 59
    assert len(read(positions([*around, *[(-1, -1)] * 9]))) == 50


@pytest.mark.parametrize(
    ("header", "shrink", "power"), [("lon,lat", 1, 7), ("lon,lat", 1, 6), ("longitudeE7,latitudeE7", 10, 7)]
)
def test_scaled_degrees(read, header, shrink, power):
    points = city(20) / shrink
    events = read(positions([*(points * 10**power).round(), (0, 0), (-1, -1)], header))
    np.testing.assert_allclose(np.column_stack([events.x, events.y]), points)
    assert f"times {10**power:,}" in notices(events)


@pytest.mark.parametrize("corner", [(490_000, 5_458_000), (-12_456_000, 3_950_000), (32_490_000, 5_458_000)])
def test_metres_under_the_names_of_degrees_are_not_scaled(read, corner):
    points = np.random.default_rng(0).integers(5000, size=(20, 2)) + corner
    assert read(positions(points)).x.tolist() == points[:, 0].tolist()
