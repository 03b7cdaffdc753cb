"""Who may use the server, and what a fault in one tab leaves behind."""

import asyncio
import gc
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from queue import Queue
from threading import Event
from urllib.request import urlopen

import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id
from browsing import Tab, serve
from layouts import simulated
from tornado.httpclient import HTTPClientError
from tornado.websocket import websocket_connect

from ratefield.app.layers import Layer
from ratefield.app.prepared import Prepared
from ratefield.app.store import Store
from ratefield.models.sneppp import Sneppp


def test_another_address_is_refused_without_a_password(run, monkeypatch):
    monkeypatch.delenv("RATEFIELD_PASSWORD", raising=False)
    monkeypatch.setattr("ratefield.app.server.run", lambda *_: pytest.fail("the server was started"))
    assert "RATEFIELD_PASSWORD" in run("serve", "--address", "0.0.0.0", code=2)


@pytest.mark.browser
def test_a_password_guards_the_page_and_the_socket_that_carries_all_data(browser, tmp_path):
    (tmp_path / "events.csv").write_text("time\n" + "\n".join(f"2020-01-{day:02}" for day in range(1, 29)))

    async def first_message(url):
        protocols = ["bokeh", generate_jwt_token(generate_session_id())]
        try:
            socket = await websocket_connect(f"{url.replace('http', 'ws')}ws", subprotocols=protocols)
        except HTTPClientError:
            return None
        return await socket.read_message()

    with serve(tmp_path / "events.csv", env={"RATEFIELD_PASSWORD": "open sesame"}) as (url, _):
        with urlopen(url) as page:
            assert "/login" in page.url
        with ThreadPoolExecutor() as pool:
            assert pool.submit(asyncio.run, first_message(url)).result(30) is None
        tab = Tab(browser, url, wait=False)
        tab.page.locator("[name=username]").fill("analyst")
        tab.page.locator("[name=password]").fill("open sesame")
        tab.page.keyboard.press("Enter")
        tab.page.locator(".title", has_text="events.csv").wait_for()
        tab.page.close()


@pytest.fixture
def store():
    """A tab's state with a fit on show. `settle` plays the part of its event loop."""
    actions = Queue()
    store = Store(actions.put)

    def settle():
        while store.fitting.running or store.drawing.running:
            actions.get(timeout=60)()

    store.settle = settle
    store.open(Prepared.fitting(Layer("events", simulated("box", 40))))
    settle()
    return store


@pytest.mark.parametrize(("fault", "word"), [(MemoryError(), "memory"), (FloatingPointError(), "nothing was changed")])
def test_a_failed_fit_leaves_the_last_good_one(store, monkeypatch, fault, word):
    def fail(*_):
        raise fault

    scene = store.scene
    monkeypatch.setattr(Sneppp, "_fit", fail)
    store.refit()
    store.settle()
    assert store.scene is scene
    assert word in store.fitting.error


def test_closing_a_tab_stops_its_fit_and_frees_its_model(store, monkeypatch):
    started, stopped = Event(), Event()

    def endless(self, events, monitor, previous):
        started.set()
        try:
            while True:
                monitor.check()
                time.sleep(0.01)
        finally:
            stopped.set()

    model = weakref.ref(store.workspace.layer.fitted.model)
    monkeypatch.setattr(Sneppp, "_fit", endless)
    store.refit()
    assert started.wait(30)
    store.close()
    assert stopped.wait(30)
    deadline = time.monotonic() + 10
    while model() is not None and time.monotonic() < deadline:
        gc.collect()
    assert model() is None
