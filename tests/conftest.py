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
    """The address of `ratefield` run with no arguments. It must log no traceback, and be sent no model twice."""
    log = tmp_path_factory.mktemp("server") / "log"
    with log.open("w") as file, serve(log=file) as (url, _):
        yield url
    logged = log.read_text(errors="replace")
    assert "Traceback" not in logged, logged
    assert "reference already known" not in logged, logged


@pytest.fixture
def tab(browser, server):
    tab = Tab(browser, server)
    yield tab
    tab.page.close()
    assert tab.errors == []
    assert tab.outside == []


# These train networks or start processes, so `make check` leaves them to `make test`.
SLOW = (
    "tests/app/session/",
    "tests/app/test_server.py",
    "tests/app/exports/",
    "tests/models/dkmpp/",
    "tests/models/dnsspp/",
    "tests/models/hawkes/",
    "tests/models/on_base/",
    "tests/models/multiscale/test_forecasts.py",
    "tests/models/multiscale/test_archives.py",
    "tests/models/numerics/test_devices.py",
    "tests/test_manual.py",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
        # The contract is checked quickly for the default model, and fully for the rest.
        other_model = "test_contract.py" in item.nodeid and "[sneppp" not in item.nodeid
        if other_model or item.nodeid.startswith(SLOW):
            item.add_marker(pytest.mark.slow)
