import os

import pytest
from browsing import Tab, launch_chromium, serve
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RATEFIELD_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        try:
            chromium = launch_chromium(playwright)
        except Error as error:
            message = (
                "NO BROWSER: THE DASHBOARD WAS NOT TESTED. Install Chromium, or run `playwright install chromium`."
            )
            if os.environ.get("CI"):
                pytest.fail(f"{message}\n{error}")
            pytest.skip(message)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def server(private_cache, browser, tmp_path_factory):
    """The address of `ratefield` run with no arguments. It must log no traceback."""
    log = tmp_path_factory.mktemp("server") / "log"
    with log.open("w") as file, serve(log=file) as (url, _):
        yield url
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture
def tab(browser, server):
    tab = Tab(browser, server)
    yield tab
    tab.page.close()
    assert tab.errors == []
    assert tab.outside == []
