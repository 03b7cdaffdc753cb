"""Searching for a CRS, against places whose coordinates are projected the other way."""

import numpy as np
import pytest
from pyproj import Transformer

from ratefield.data.io.infer.crs_search import search_crs


def projected(code, lon, lat):
    return Transformer.from_crs("EPSG:4326", code, always_xy=True).transform(np.array([lon]), np.array([lat]))


@pytest.mark.parametrize(
    ("text", "code", "lon", "lat"),
    [
        ("british colum", "EPSG:26910", -123.1, 49.3),
        ("Germany", "EPSG:25832", 13.4, 52.5),  # Past the edge of its zone.
        ("long island", "EPSG:2263", -73.9, 40.7),  # In feet.
        ("france", "EPSG:27572", 2.35, 48.85),  # In grads from Paris.
        ("", "EPSG:32632", 8.5, 47.4),
    ],
)
def test_the_true_system_fits_and_says_where(text, code, lon, lat):
    found = search_crs(text, *projected(code, lon, lat))
    true = next(candidate for candidate in found if candidate.code == code)
    assert true.fits
    # Datums differ by a few hundred metres.
    assert (true.lon, true.lat) == pytest.approx((lon, lat), abs=0.01)
    fits = [candidate.fits for candidate in found]
    assert fits == sorted(fits, reverse=True)
    assert all(fits) == (not text)


def test_the_country_that_was_typed_comes_first():
    found = search_crs(
        "germany", *projected("EPSG:25832", 13.4, 52.5), lambda lon, lat: "Germany" if 12 < lon < 15 else "Poland"
    )
    assert found[0].code == "EPSG:25832"


def test_a_code_is_found_even_where_it_does_not_fit():
    first = search_crs("epsg:4326", np.array([490_000.0]), np.array([5_458_000.0]))[0]
    assert (first.code, first.fits) == ("EPSG:4326", False)
    assert search_crs("26910", None, None)[0].name == "NAD83 / UTM zone 10N"
    assert search_crs("no such land", None, None) == []


@pytest.mark.parametrize(
    ("text", "code", "lon", "lat"), [("vancouver", "EPSG:26910", -123.1, 49.3), ("leeds", "EPSG:27700", -1.5, 53.8)]
)
def test_a_town_finds_the_systems_that_put_the_positions_there(text, code, lon, lat):
    found = search_crs(text, *projected(code, lon, lat), towns=[(lon + 0.1, lat)])
    assert code in [candidate.code for candidate in found]
    assert (found[0].lon, found[0].lat) == pytest.approx((lon, lat), abs=0.01)
