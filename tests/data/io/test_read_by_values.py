"""Tables are read by their values, whatever their columns are called."""

import json
import string
from pathlib import Path

import h3
import mgrs
import numpy as np
import pandas as pd
import pygeohash
import pytest

from ratefield.data import InputError, read_events
from ratefield.data.core.heaps import find_heaps
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.reader import read_tables
from ratefield.data.io.sources import load_tables

TYPED = Path(__file__).parents[2] / "fixtures" / "typed"
CASES = json.loads((TYPED / "expected.json").read_text())
RNG = np.random.default_rng(0)
WHEN = pd.Timestamp("2019-01-01") + pd.to_timedelta(np.sort(RNG.integers(700 * 1440, size=40)), "min")
LON, LAT = RNG.uniform([2.1, 41.3], [2.2, 41.45], (40, 2)).round(5).T
DAYS = WHEN.strftime("%Y-%m-%d")
PARTS = {"a": WHEN.year, "b": WHEN.month, "c": WHEN.day, "d": WHEN.hour, "e": WHEN.minute}


def options(case):
    flags = case.get("flags", [])
    return {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}


def placed(columns, **given):
    return read_events(pd.DataFrame({**columns, "lon": LON, "lat": LAT}), **given)


def notices(events):
    return " ".join(events.report.notices)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_made_up_files_of_publishers(case):
    report = read_events(TYPED / case["file"], **options(case)).report
    for key in {"located", "events", "total"} & set(case):
        assert getattr(report, key) == case[key]
    for key in {"first", "last"} & set(case):
        assert getattr(report, key).startswith(case[key])
    assert report.bounds == pytest.approx(case.get("bounds", report.bounds), abs=2e-3)
    assert report.resolution["time"] == case.get("time_resolution", report.resolution["time"])
    assert report.resolution["position"] <= case.get("coarsest_position", np.inf)
    assert report.notices or not case.get("needs_notice")


@pytest.mark.parametrize("seed", range(len(CASES)), ids=[case["file"] for case in CASES])
def test_nonsense_names_never_change_a_reading_in_silence(seed):
    """Every column is renamed, and then all but the position's, whose own question would hide the rest."""
    rng, settings = np.random.default_rng(seed), ReadOptions(**options(CASES[seed]))
    (table,) = load_tables(TYPED / CASES[seed]["file"], settings)
    named, frame = read_tables([table], settings), table.frame
    # Counts and absences are only numbers and words, which their names alone explain.
    meanings = [named.report.count_column, "occurrenceStatus"]
    for kept in ([], [*named.report.position_columns, *meanings]):
        names = {c: "zq" + "".join(rng.choice(list(string.ascii_lowercase), 5)) for c in frame if c not in kept}
        table.frame = frame.rename(columns=names)
        try:
            renamed = read_tables([table], settings).result()
        except InputError as error:
            question = str(error)
        else:
            same = all(np.array_equal(getattr(renamed, a), getattr(named.events, a)) for a in ("x", "y", "t", "count"))
            # Only a notice that names one of the new columns, or offers to, tells of the change.
            told = [notice for notice in renamed.report.notices if "zq" in notice or "--x" in notice]
            question = "--" if same or told else ""
        assert "--" in question


@pytest.mark.parametrize("order", ["abcde", "cbade", "bcade"])
def test_parts_in_any_usual_order(order):
    events = placed({name * 3: PARTS[name] for name in order})
    assert (events.t == WHEN).all()
    assert "going by the values" in notices(events)


@pytest.mark.parametrize("group", ",. ")
def test_years_with_grouped_digits(group):
    assert (
        placed({"aaa": [f"2{group}0{year % 100}" for year in WHEN.year]} | {n: PARTS[n] for n in "bc"}).t
        == WHEN.floor("D")
    ).all()


def test_serial_days_under_the_name_of_a_moment():
    assert (placed({"start": (WHEN - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")}).t == WHEN).all()


def test_minutes_of_a_degree_that_are_dirty_or_out_of_place():
    table = pd.read_csv(TYPED / "degree_parts_korean.csv", dtype=str)
    assert "are whole numbers" in notices(read_events(table.iloc[:, ::-1]))
    table.iloc[0, 2] = "#VALUE!"
    report = read_events(table).report
    assert (report.events, report.bounds[3]) == (11, pytest.approx(35.42556))


def test_parts_around_the_name_of_the_month():
    columns = {"Any": WHEN.year, "Mes_any": WHEN.month, "Nom": WHEN.month_name(), "Dia_mes": WHEN.day}
    assert (placed(columns).t == WHEN.floor("D")).all()


@pytest.mark.parametrize("names", [("년", "월", "일"), ("p", "q", "r")])
def test_parts_that_the_user_names(names):
    assert (placed(dict(zip(names, PARTS.values(), strict=False)), time=list(names)).t == WHEN.floor("D")).all()


def test_counts_and_codes_beside_a_time_are_no_parts_of_it():
    injured = [15, *[0, 1, 2] * 13]
    assert placed({"date": DAYS, "injured": injured}).report.time_columns == ("date",)
    assert placed({"year": WHEN.year, "age": np.arange(40) % 35 + 16}).report.time_columns == ("year",)
    events = placed({"year": WHEN.year, "district": np.arange(40) % 12 + 1})
    assert events.report.time_columns == ("year",)
    assert "If 'district' holds months" in notices(events)


@pytest.mark.parametrize(
    "columns",
    [
        {"date": DAYS, "hour": WHEN.hour, "time": WHEN.strftime("%H:%M")},
        {"year": WHEN.year, "month": WHEN.month, "day": WHEN.day, "hour": WHEN.hour, "time": WHEN.strftime("%H:%M")},
        {"date": DAYS, "zq": WHEN.hour * 100 + WHEN.minute},
        {"YYMMDD": WHEN.strftime("%y%m%d").astype(int), "kl": WHEN.strftime("%H.%M")},
        {"date": DAYS, "zq": WHEN.hour, "zr": WHEN.minute},
        {"zq": WHEN.strftime("%Y%m%d").astype(int), "time": WHEN.strftime("%H:%M")},
        {"time_seen": "09:15", "date_onset": DAYS, "date_seen": "2021-01-01", "time_onset": WHEN.strftime("%H:%M")},
        {"last_edited_date": WHEN[::-1], "created_date": WHEN[::-1], "REPORT_DAT": WHEN},
        {"Closed Date": WHEN[::-1], "Created Date": WHEN},
    ],
)
def test_the_finest_time_of_the_event_itself(columns):
    assert (placed(columns).t == WHEN).all()


@pytest.mark.parametrize("unknown", [99, 25, -1, "unknown", "not stated"])
def test_an_unknown_hour_keeps_its_event(unknown):
    events = placed({"date": DAYS, "hour": [*[unknown] * 4, *WHEN.hour[4:]]})
    assert (events.t == [*WHEN[:4].floor("D"), *WHEN[4:].floor("h")]).all()
    assert "4 rows" in notices(events)


@pytest.mark.parametrize(
    "columns",
    [
        {"when": WHEN.strftime("%G-W%V")},
        {"epiweek": WHEN.strftime("%G%V").astype(int)},
        {"week": WHEN.isocalendar().week.to_numpy(int), "year": WHEN.isocalendar().year.to_numpy(int)},
        {"vuosi": WHEN.isocalendar().year.to_numpy(int), "vk": WHEN.isocalendar().week.to_numpy(int)},
    ],
)
def test_weeks(columns):
    assert (placed(columns).t == WHEN.to_period("W").start_time).all()


@pytest.mark.parametrize("bare", [100, 350])
def test_bare_years_among_dates_are_known_only_to_the_year(bare):
    dates = np.datetime64("2010-01-01") + np.random.default_rng(0).integers(3650, size=400)
    events = read_events(
        pd.DataFrame({"eventDate": [str(day)[: 4 if i < bare else 10] for i, day in enumerate(dates)]})
    )
    assert len(events) == 400
    assert f"{bare} dates in 'eventDate' give only a year or a month" in notices(events)
    assert find_heaps(events.t, events.resolution.time)[0].step == "Y"


def test_intervals_are_their_starts():
    cells = ["2023-01-13/15", "2023-02-03/2023-03-01", "2023-04-05T10:30/12:00", "2023-05-06"]
    events = read_events(pd.DataFrame({"eventDate": cells}))
    assert (events.t == pd.DatetimeIndex(["2023-01-13", "2023-02-03", "2023-04-05T10:30", "2023-05-06"])).all()
    assert "3 dates in 'eventDate' are intervals" in notices(events)


def test_the_pair_that_serves_the_most_rows():
    table = pd.DataFrame({"lon": LON, "lat": LAT, "gps_lon": LON + 1, "gps_lat": LAT})
    assert read_events(table).report.position_columns == ("lon", "lat")
    table.loc[:9, ["lon", "lat"]] = 0
    assert "not 'lon' and 'lat' (100% of the rows against 75%)" in notices(read_events(table))
    assert read_events(table.set_axis(["lon", "lat", "end_lon", "end_lat"], axis=1)).report.located == 30


def test_unnamed_degrees_are_read_only_if_their_order_is_plain():
    assert (read_events(pd.DataFrame({"p": LAT, "q": LON + 100})).y == LAT).all()
    with pytest.raises(InputError, match=r"from 'p' and 'q', or from 'q' and 'p'.*--x and --y"):
        read_events(pd.DataFrame({"p": LAT, "q": LON}))


def test_arabic_names():
    assert (read_events(pd.DataFrame({"خط العرض": LAT, "خط الطول": LON})).x == LON).all()


@pytest.mark.parametrize("shift", [0, -2.15, -60])
def test_degrees_broken_into_thousands(shift):
    def broken(values):
        return [f"{round(value * 1e6):,}".replace(",", ".") for value in values]

    events = read_events(pd.DataFrame({"lon": broken(LON + shift), "lat": broken(LAT)}))
    np.testing.assert_allclose([events.x, events.y], [LON + shift, LAT], atol=1e-9)


def test_a_broken_cell_leaves_sound_ones_alone():
    table = pd.DataFrame(
        {"lon": ["1.234", "-5.12345", "7.5", "3.25"], "lat": ["2.345", "8.76543", "-3.5", "4.143.495"]}
    )
    events = read_events(table, window="all")
    assert (events.x[0], events.y[0]) == (1.234, 2.345)


def test_broken_degrees_of_several_lengths():
    events = read_events(TYPED / "broken_pair_beside_good.csv", x="Longitud", y="Latitud")
    np.testing.assert_allclose([events.x[3:5], events.y[3:5]], [[2.18204, 2.14551], [41.42614007, 41.3902]])


@pytest.mark.parametrize(
    ("name", "encode", "degrees"),
    [
        ("zq", lambda lat, lon: h3.latlng_to_cell(lat, lon, 9), 0.003),
        ("zq", lambda lat, lon: mgrs.MGRS().toMGRS(lat, lon, MGRSPrecision=2), 0.009),
        ("geohash", lambda lat, lon: pygeohash.encode(lat, lon, 7), 0.0014),
    ],
)
def test_codes_give_a_centre_and_a_resolution(name, encode, degrees):
    events = read_events(pd.DataFrame({name: list(map(encode, LAT, LON))}))
    assert events.resolution.position == pytest.approx(degrees, rel=0.15)
    np.testing.assert_allclose([events.x, events.y], [LON, LAT], atol=degrees * 0.9)
    assert abs((events.y - LAT).mean()) < degrees / 5


def test_grid_references_that_could_be_case_numbers_are_only_offered():
    table = pd.DataFrame({"date": DAYS[:3], "zq": ["SK214777", "SK 202 731", "SK27A"]})
    assert "If 'zq' holds British grid references, choose it with --x" in notices(read_events(table))
    events = read_events(table, x="zq")
    assert (events.x.tolist(), events.resolution.position) == ([421_450, 420_250, 421_000], 100)


def test_categories_that_never_have_a_position_are_named():
    kinds = ["assault"] * 6 + ["theft"] * 34
    events = read_events(pd.DataFrame({"kind": kinds, "lon": [0] * 12 + [*LON[12:]], "lat": [0] * 12 + [*LAT[12:]]}))
    assert events.report.notices[0].endswith("missing: 'assault' (6).")
