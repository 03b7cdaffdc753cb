"""The Forecast tab, in Chromium."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


def flag_pixels(tab):
    return int((np.abs(tab.pixels() - [95, 227, 255]).max(axis=-1) < 25).sum())


def test_it_opens_on_a_forecast_with_its_cells_and_record(tab, tmp_path):
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 100, 1500)
    table = pd.DataFrame({"lon": rng.normal(4.9, 0.02, 1500), "lat": rng.normal(52.37, 0.01, 1500)})
    table["time"] = (pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")).floor("s")
    table["source"] = rng.choice(["<b>van</b>", "phone"], 1500)
    table[(days < 70) | (table.source == "phone")].to_csv(tmp_path / "calls.csv", index=False)
    page = tab.page
    with tab.new_scene():
        tab.drop(tmp_path / "calls.csv")
    expect(page.get_by_role("button", name="source <b>van</b> stops")).to_be_visible()
    tab.seek(1)
    expect(page.locator(".caption").first).to_contain_text("90% band")
    unflagged = flag_pixels(tab)

    tab.button("Forecast").click()
    page.get_by_text("the hit rate").wait_for()
    expect(page.locator(".date")).to_contain_text("(forecast)")
    assert page.locator(".holder").evaluate("box => box.scrollHeight <= box.clientHeight")
    expect(page.get_by_text("“<b>van</b>” stop after 2021-03-11")).to_be_visible()
    tab.choose("Share of area", "10%")
    cells = page.get_by_text("cover 10.0% of the area").inner_text()
    saved = geopandas.read_file(tab.download("Save top cells as GeoPackage", tmp_path))
    assert f"top {len(saved):,} cells" in cells
    expect(page.get_by_role("list", name="Top cells").get_by_role("button").first).to_contain_text(saved.name[0])
    assert len(pd.read_csv(tab.download("Save back-test as CSV", tmp_path))) == page.locator(".holder tr").count() - 1
    assert saved.union_all().covers(geopandas.points_from_xy([4.9], [52.37])[0])
    assert flag_pixels(tab) > unflagged + 100
