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
    tab.button("Clusters").click()
    tab.page.get_by_role("checkbox", name="Only what is flaring up now").check()
    tab.button("Find clusters").click()
    tab.page.get_by_text("trigger each other cluster anyway").wait_for()
    expect(tab.page.get_by_text("2021-02-15 to 2021-02-20").first).to_be_visible()
    saved = geopandas.read_file(tab.download("Save clusters as GeoPackage", tmp_path))
    assert saved.p[0] == 0.001
    assert saved.geometry[0].contains(geopandas.points_from_xy([4.895], [52.37])[0])
    assert circle_pixels(tab.pixels()) > before + 100


def test_cases_and_a_population_give_a_risk_and_a_cluster(tab, tmp_path):
    """Most cases are in the western town, but the risk is four times as high in the east."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(10, 11, 15), np.linspace(50, 50.6, 15)))
    people = np.rint(1000 + 60_000 * np.exp(-((x - 10.2) ** 2 + (y - 50.3) ** 2) / 0.01))
    risk = 1 + 3 * (np.hypot(x - 10.75, y - 50.3) < 0.16)
    cases = np.random.default_rng(0).poisson(people * risk / 400)
    pd.DataFrame({"lon": x, "lat": y, "cases": cases}).to_csv(tmp_path / "cases.csv", index=False)
    pd.DataFrame({"lon": x, "lat": y, "population": people}).to_csv(tmp_path / "people.csv", index=False)
    page = tab.page
    with tab.new_scene():
        tab.drop(tmp_path / "cases.csv")
    tab.layer_menu("Population…")
    tab.drop(tmp_path / "people.csv", prompt="Drop a population")
    page.locator(".legend", has_text="Relative risk").wait_for()
    tab.settle()
    page.get_by_role("dialog").get_by_role("button", name="Close").click()
    box = tab.pane.bounding_box()
    risks = []
    for east in (-0.3, 0.25):
        page.mouse.move(*tab.at(0.5 + east * 0.97 * 1.07 * box["height"] / box["width"], 0.5))
        risks.append(float(page.locator(".readout").first.inner_text().lstrip("≥≤ ").split()[0]))
    assert 0.7 < risks[0] < 1.1
    assert risks[1] > 2.5
    tab.button("Hot spots").click()
    highest = page.get_by_role("list", name="Ranked places").locator(".figure b").nth(2).inner_text()
    assert float(highest.removesuffix("×")) == pytest.approx(risks[1], rel=0.3)
    tab.button("Clusters").click()
    tab.button("Find clusters").click()
    page.get_by_text("trigger each other cluster anyway").wait_for()
    saved = geopandas.read_file(tab.download("Save clusters as GeoPackage", tmp_path))
    assert saved.p[0] == 0.001
    assert saved.geometry[0].contains(geopandas.points_from_xy([10.75], [50.3])[0])
    expect(page.get_by_role("cell", name="0.001").first).to_be_visible()
    with tab.new_scene():
        tab.choose("Picture", "Events per 100,000")
    expect(page.locator(".legend").first).to_contain_text("Cases per 100,000", ignore_case=True)
