"""The Clusters part of the Hot spots tab, in Chromium."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


def circle_pixels(pixels):
    return int((np.abs(pixels - [95, 227, 255]).max(axis=-1) < 25).sum())


def test_a_flare_up_is_listed_drawn_and_downloaded(tab, tmp_path):
    rng = np.random.default_rng(0)
    usual = rng.uniform([4.8, 52.3, 0], [5.0, 52.4, 50], (240, 3))
    flare = rng.uniform([4.88, 52.36, 45], [4.91, 52.38, 50], (40, 3))
    table = pd.DataFrame(np.vstack([usual, flare]), columns=["lon", "lat", "time"])
    table["time"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(table.time // 1, "D")
    table.to_csv(tmp_path / "calls.csv", index=False)
    with tab.new_scene():
        tab.drop(tmp_path / "calls.csv")
    before = circle_pixels(tab.pixels())
    tab.button("Hot spots").click()
    tab.page.get_by_text("Only what is flaring up now").click()
    tab.button("Find clusters").click()
    tab.page.get_by_text("trigger each other cluster anyway").wait_for()
    expect(tab.page.get_by_text("2021-02-15 to 2021-02-20").first).to_be_visible()
    saved = geopandas.read_file(tab.download("Download clusters", tmp_path))
    assert saved.p[0] == 0.001
    assert saved.geometry[0].contains(geopandas.points_from_xy([4.895], [52.37])[0])
    assert circle_pixels(tab.pixels()) > before + 100
