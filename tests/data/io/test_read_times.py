import numpy as np
import pandas as pd
import pytest

from ratefield.data import InputError

MINUTES = ["2021-03-14T00:05", "2021-11-02T21:40"]
DAYS = ["2021-03-14", "2021-11-02"]


def table(header, first, second):
    return f"lat|lon|{header}\n1.5|2.5|{first}\n3.5|4.5|{second}\n"


@pytest.mark.parametrize(
    ("header", "first", "second", "expected"),
    [
        ("time", "2021-03-14T00:05:00Z", "2021-11-02T23:40:00+02:00", MINUTES),
        ("time", "2021-03-13 19:05 EST", "2021-11-02 16:40 CDT", MINUTES),
        ("time", "2021-03-14 01:05 Europe/Berlin", "2021-11-03 06:40:00 (JST)", MINUTES),
        ("time|timezone", "2021-03-14 01:05|Europe/Paris", "2021-11-02 17:40|America/New_York", MINUTES),
        ("when", "03/14/2021 12:05:00 AM", "11/02/2021 09:40:00 PM", MINUTES),
        ("Datum", "14.03.2021 00:05", "2.11.2021 21.40", MINUTES),
        ("occurred", "March 14th, 2021 at 12:05 a.m.", "Tue, 2 Nov 2021 21:40:00 GMT", MINUTES),
        ("created_at", "Sun Mar 14 00:05:00 +0000 2021", "Tue Nov 02 21:40:00 +0000 2021", MINUTES),
        ("time", "20210314T000500Z", "20211102T214000Z", MINUTES),
        ("time", "202103140005", "202111022140", MINUTES),
        ("acq_date|acq_time", "2021-03-14|5", "2021-11-02|2140", MINUTES),
        ("acq_date|acq_time", "2021-03-14|0005", "2021-11-02|2140", MINUTES),
        ("DATE|TIME", "2021-03-14T00:00:00.000|0:05", "2021-11-02T00:00:00.000|9:40 PM", MINUTES),
        ("fecha|hora", "14/03/2021|00:05:00", "02/11/2021|21:40:00", MINUTES),
        ("Year|Month|Day|Hour|Minute", "2021|3|14|0|5", "2021|11|2|21|40", MINUTES),
        ("date|hour|minute", "2021-03-14|0|5", "2021-11-02|21|40", MINUTES),
        ("timestamp", "1615680300", "1635889200", MINUTES),
        ("time", "1615680300000", "1635889200000", MINUTES),
        ("date", "44269.003472", "44502.902778", MINUTES),
        ("updated|time", "2022-01-01|2021-03-14 00:05", "2022-01-02|2021-11-02 21:40", MINUTES),
        ("Date Rptd|DATE OCC|TIME OCC", "2022-01-01|2021-03-14|5", "2022-01-02|2021-11-02|2140", MINUTES),
        ("date|time", "2021-03-14|0.05", "2021-11-02|21.40", MINUTES),
        ("date|hour", "2021-03-14|9.25", "2021-11-02|21.25", ["2021-03-14T09:15", "2021-11-02T21:15"]),
        ("date|time", "2021-03-14|9.3", "2021-11-02|21.8", ["2021-03-14T09:18", "2021-11-02T21:48"]),
        ("date|time|half", "2021-03-14|12:05|AM", "2021-11-02|9:40|p.m.", MINUTES),
        ("date|shift", "2021-03-14|AM", "2021-11-02|PM", DAYS),
        ("YYYY|MM|DD|hh|mm", "2021|3|14|0|5", "2021|11|2|21|40", MINUTES),
        ("year|month|day|min|max", "2021|3|14|-3|4", "2021|11|2|9|20", DAYS),
        ("date", "14032021", "2112021", DAYS),
        ("date", "14-Mar-21", "02-Nov-21", DAYS),
        ("date", "14 mars 2021", "2 de noviembre de 2021", DAYS),
        ("日付", "2021年3月14日", "2021年11月2日", DAYS),
        ("date", "20210314", "20211102", DAYS),
        ("iyear|imonth|iday", "2021|March|14", "2021|Nov|2", DAYS),
        ("date", "2021-03", "11/2021", ["2021-03", "2021-11"]),
        ("UJAHR|UMONAT|USTUNDE", "2021|3|5", "2021|11|6", ["2021-03", "2021-11"]),
        ("year", "860", "2013", ["0860", "2013"]),
        ("date", "1556-01-23", "1755-11-01 09:40", ["1556-01-23", "1755-11-01T09:40"]),
        ("date", "2020.5", "2021.0", ["2020-07-02", "2021"]),
    ],
)
def test_ways_of_writing_a_time(read, header, first, second, expected):
    times = read(table(header, first, second)).t
    np.testing.assert_array_equal(times, [np.datetime64(text, "us") for text in expected])


def test_day_and_month_order_is_never_guessed(read):
    text = table("date", "01/02/2024", "03/04/2024")
    with pytest.raises(InputError, match=r"01/02/2024.*line 2.*--date-order"):
        read(text)
    assert read(text, date_order="dmy").report.first.startswith("2024-02-01")
    assert read(text, date_order="mdy").report.first.startswith("2024-01-02")
    assert read(text + "5.5|6.5|05/05/2024\n" * 3000 + "5.5|6.5|13/04/2024\n", window="all").report.first.startswith(
        "2024-02-01"
    )
    with pytest.raises(InputError, match=r"mix two orders.*--date-order"):
        read(table("date", "13/02/2024", "03/14/2024"))


def test_ambiguous_zones_need_naming(read):
    text = table("time", "2021-03-14 05:35 IST", "2021-11-03 03:10 IST")
    with pytest.raises(InputError, match="--timezone"):
        read(text)
    assert read(text, timezone="Asia/Kolkata").report.first.startswith(MINUTES[0])


def test_plain_numbers_stay_plain(read):
    assert read(table("t", "0.5", "1999")).t.tolist() == [0.5, 1999]
    assert read(table("date", "44269", "44502"), time_unit="number").t.tolist() == [44269, 44502]


def test_with_no_time_or_one_time_the_layer_is_spatial(read):
    assert read(table("depth", "1", "2")).t is None
    events = read(table("date", "2021-03-14", "2021-03-14"))
    assert events.t is None
    assert "space alone" in events.report.notices[0]
    assert "could not be read" in read(table("date", "soon", "later")).report.notices[0]


def test_times_alone(read):
    events = read("date\n2021-03-14\n2021-11-02\n")
    assert (events.x, events.window.rate_unit) == (None, "events/day")


@pytest.mark.parametrize(
    ("pattern", "hour"),
    [("%m/%d/%Y %I:%M:%S %p", 0), ("%Y-%m-%d %H:%M:%S -0300", 3), ("%Y-%m-%d %H:%M", 0), ("%d %b %Y %H:%M", 0)],
)
def test_one_column_of_times_is_not_split_at_its_spaces(read, pattern, hour):
    written = pd.date_range("2021-08-13 00:27", periods=30, freq="7h")
    events = read("\n".join(["time", *written.strftime(pattern)]))
    assert (events.t == written + pd.Timedelta(hours=hour)).all()
    assert events.marks.shape[1] == 0


@pytest.mark.parametrize(
    ("header", "first", "second", "options", "expected"),
    [
        ("date|time", "2021-03-14 12:00|00:05", "2021-11-02 21:40|21:40", {"time": "date,time"}, MINUTES),
        ("date|time", "2021-03-13 23:00Z|01:05", "2021-11-01 23:00Z|22:40", {"time": "date,time"}, MINUTES),
        ("year|day", "2021|73", "2021|306", {"time": "year,day"}, DAYS),
        ("date", "21-Mar-14", "21-Nov-02", {"date_order": "ymd"}, DAYS),
        ("a", *DAYS, {"time": 3}, DAYS),
    ],
)
def test_times_as_the_options_describe_them(read, header, first, second, options, expected):
    times = read(table(header, first, second), **options).t
    np.testing.assert_array_equal(times, [np.datetime64(text, "us") for text in expected])


def test_a_dummy_time_of_day_does_not_hide_the_real_one(read):
    events = read(table("date|time", "2021-03-14 12:00|00:05", "2021-11-02 12:00|21:40"))
    assert "not 'time'" in events.report.notices[0]


def test_outliers_do_not_stretch_the_end_that_was_left_open(read):
    text = "\n".join(["date", "1900-01-01", *(f"2021-03-{day:02}" for day in range(1, 29)), "2201-03-04"])
    assert read(text, start="1900-01-01").report.examples == {"time far from the rest": [31]}
    assert read(text, end="2202-01-01").report.examples == {"time far from the rest": [2]}
    assert len(read(text, start="1900-01-01", window="all")) == 30
