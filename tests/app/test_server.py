"""Who may use the server, and what a visitor can do to it."""

import asyncio
import re
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit
from urllib.request import urlopen

import numpy as np
import pandas as pd
import psutil
import pytest
from bokeh.server.util import check_allowlist
from bokeh.util.token import generate_jwt_token, generate_session_id
from browsing import Tab, serve
from layouts import simulated
from tornado.httpclient import HTTPClientError
from tornado.websocket import websocket_connect

from ratefield.app.server import origin_of
from ratefield.app.starting.listener import Listener
from ratefield.data import InputError


def test_another_address_is_refused_without_a_password(run, monkeypatch):
    monkeypatch.delenv("RATEFIELD_PASSWORD", raising=False)
    monkeypatch.setattr("ratefield.app.server.listen", lambda *_: pytest.fail("the server was started"))
    assert "RATEFIELD_PASSWORD" in run("serve", "--address", "0.0.0.0", code=2)


@pytest.mark.browser
def test_a_password_guards_the_page_and_the_socket_that_carries_all_data(browser, tmp_path):
    (tmp_path / "events.csv").write_text("time\n" + "\n".join(f"2020-01-{day:02}" for day in range(1, 29)))

    async def first_message(url):
        protocols = ["bokeh", generate_jwt_token(generate_session_id())]
        try:
            connection = await websocket_connect(f"{url.replace('http', 'ws')}ws", subprotocols=protocols)
        except HTTPClientError:
            return None
        return await connection.read_message()

    with serve(tmp_path / "events.csv", env={"RATEFIELD_PASSWORD": "open sesame"}) as (url, _):
        for route in ("", "metadata", "autoload.js?bokeh-autoload-element=1"):
            with urlopen(url + route) as page:
                assert "/login" in page.url, route
        with ThreadPoolExecutor() as pool:
            assert pool.submit(asyncio.run, first_message(url)).result(30) is None
        tab = Tab(browser, url, wait=False)
        tab.page.locator("[name=username]").fill("analyst")
        tab.page.locator("[name=password]").fill("open sesame")
        tab.page.keyboard.press("Enter")
        tab.page.locator(".card.active", has_text="events.csv").wait_for()
        assert tab.outside == []
        tab.page.close()


@pytest.mark.parametrize(
    ("given", "origin"),
    [("https://Rates.Example.org", "rates.example.org:80"), ("My-PC:8080", "my-pc:8080"), ("[::1]:9", "[::1]:9")],
)
def test_origins_are_written_as_bokeh_compares_them(given, origin):
    assert origin_of(given) == origin
    assert check_allowlist(urlsplit(given if "//" in given else f"//{given}").netloc.lower(), [origin])


def test_a_bad_address_origin_or_port_is_named(run):
    assert "--origin" in run("serve", "--origin", "https://", code=2)
    with pytest.raises(InputError, match="no address"):
        Listener("::1::1", None)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        Listener("127.0.0.1", taken.getsockname()[1])


def test_the_start_page_is_only_for_this_machines_own_names():
    listener = Listener("127.0.0.1", 0)
    listener.answer_with(b"events")

    def ask(host):
        connection = HTTPConnection("127.0.0.1", listener.port, timeout=20)
        connection.request("GET", "/", headers={"Host": host, "Accept": "text/html"})
        return connection

    foreign = ask("example.org")
    assert ask(f"localhost:{listener.port}").getresponse().read() == b"events"
    with listener.hand_over():
        assert foreign.getresponse().status == 307


@pytest.mark.browser
@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "terminate"])
def test_events_show_before_the_dashboard_and_stopping_removes_uploads(browser, tmp_path, stop):
    pd.DataFrame(np.random.default_rng(0).normal(0, 1, (200, 2)), columns=["x", "y"]).to_csv(file := tmp_path / "a.csv")
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        address = "::1"
    except OSError:
        address = "127.0.0.1"
    # A runner in the background ignores Ctrl+C, and the server would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with serve(file, "--address", address, env={"TMPDIR": str(tmp_path)}) as (url, server):
        tab = Tab(browser, url)
        assert tab.page.evaluate("performance.getEntriesByName('first picture').length") == 2
        assert tab.page.locator(".starting").count() == 0
        with tab.new_scene():
            tab.drop(file)
        assert (tab.errors, len(list(tmp_path.glob("ratefield-upload-*")))) == ([], 1)
        server.send_signal(stop)
        server.wait(20)
        assert not list(tmp_path.glob("ratefield-upload-*"))
        tab.page.close()


@pytest.mark.browser
def test_closing_the_page_stops_its_fit(browser, tmp_path):
    events = simulated("box")
    pd.DataFrame({"x": events.x, "y": events.y}).to_csv(tmp_path / "events.csv", index=False)

    def comes_to_be(process, busy):
        return any((process.cpu_percent(1) > 15) == busy for _ in range(90))

    with (tmp_path / "log").open("w") as log, serve(tmp_path / "events.csv", log=log) as (url, server):
        tab, process = Tab(browser, url), psutil.Process(server.pid)
        tab.button("Model options").click()
        tab.choose("Kind", "Gradients (log-linear mixture)")
        tab.page.get_by_text("Advanced").click()
        tab.page.get_by_role("textbox", name="Steps").fill("100000")
        tab.page.keyboard.press("Enter")
        tab.button("Refit").click()
        tab.page.get_by_text("Training").wait_for()
        assert comes_to_be(process, busy=True)
        tab.page.close()
        assert comes_to_be(process, busy=False)
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.browser
def test_names_and_marks_stay_text_everywhere(tab, browser, tmp_path):
    markup = "$$x$$<img src=x onerror=console.error(1)>"
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 400))
    x[:3], y[:3] = (0, 5, 10), (0, 5, 10)
    table = pd.DataFrame({"x": x, "y": y, markup: f"</script>{markup}"})
    table.to_csv(events := tmp_path / f"<!--<script>{markup}.csv", index=False)
    across, up = (axis.ravel() for axis in np.meshgrid(np.arange(11.0), np.arange(11.0)))
    pd.DataFrame({"x": across, "y": up, markup: across}).to_csv(tmp_path / "covariate.csv", index=False)
    district = {"name": [markup], "wkt": ["POLYGON ((1 1, 9 1, 9 9, 1 1))"]}
    pd.DataFrame(district).to_csv(tmp_path / "districts.csv", index=False)
    page = tab.page

    with tab.new_scene():
        tab.drop(events)
    with tab.new_scene():
        tab.layer_menu("Duplicate layer")
    page.locator(".card.active", has_text=f"{markup}.csv (2)").wait_for()
    tab.settle()
    for _ in range(3):
        tab.pane.press("+")
    tab.settle()
    page.mouse.move(*tab.at(0.5, 0.5))
    page.locator(".readout", has_text=f"{markup}: </script>").wait_for(timeout=20_000)
    tab.button("Add filter").click()
    tab.button(markup).click()
    tab.button(f"Only </script>{markup}").click()
    tab.catch_up()
    tab.button("Events table").click()
    page.get_by_role("cell", name=f"</script>{markup}").first.wait_for()
    assert page.locator("img[src=x]").count() == 0
    tab.button("Covariates").click()
    tab.drop(tmp_path / "covariate.csv", prompt="Drop a covariate")
    page.get_by_role("checkbox", name=markup, exact=True).wait_for()
    with tab.new_scene():
        tab.button("Refit").click()
    page.get_by_text("What if").wait_for()
    with tab.new_scene():
        tab.choose("Picture", "A covariate")
    tab.button("Region").click()
    tab.drop(tmp_path / "districts.csv", prompt="Drop districts")
    page.get_by_role("cell", name=markup, exact=True).last.click()
    page.get_by_text(re.compile(r"console.error\(1\)>: \d+ observed")).wait_for()
    assert page.locator("img[src=x]").count() == 0

    tab.button("Export").click()
    tab.choose("Format", "Offline page (HTML)")
    offline = Tab(browser, tab.download("Download", tmp_path).as_uri())
    # A title is the name of the file, tidied for people.
    assert events.stem in offline.page.locator(".title").inner_text().lower()
    assert offline.errors == []
    offline.page.close()
