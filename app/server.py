"""Serving the dashboard."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import TYPE_CHECKING, Any, NoReturn
from urllib.parse import urlsplit

from ratefield.data._utils.cache import remove_stand_in
from ratefield.data._utils.errors import InputError

from .browser.assets import BROWSER
from .starting.listener import LOOPBACK_NAMES, Listener

if TYPE_CHECKING:
    from .session.shared_fits import SharedFit


def prepare_process() -> None:
    """Set the process up for serving. Call it before the heavy imports; `run` turns garbage collection on again."""
    # Idle torch threads would otherwise spin on the cores that frames and the browser need.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    # Imports make millions of objects that last for ever. Scanning them for garbage costs seconds, now and later.
    gc.disable()


def check_access(address: str, open_to_all: bool) -> None:
    """Refuse to serve other machines with no password, unless that was asked for.

    Parameters
    ----------
    address : str
        The address to listen on.
    open_to_all : bool
        Whether an address other than loopback is allowed when ``RATEFIELD_PASSWORD`` is not set.

    Raises
    ------
    InputError
        If the dashboard would be open to other machines by accident.
    """
    if address not in LOOPBACK_NAMES and not (os.environ.get("RATEFIELD_PASSWORD") or open_to_all):
        raise InputError(
            f"On {address}, anyone who can reach this machine could use the dashboard. Set RATEFIELD_PASSWORD, "
            "or give --open-to-all."
        )


def origin_of(name: str) -> str:
    """Write a name by which browsers reach the server as Bokeh compares it.

    Parameters
    ----------
    name : str
        A host or ``host:port``, with or without ``https://``.

    Returns
    -------
    str
        ``host:port`` in lower case. Bokeh takes an address with no port to have 80, even under HTTPS.

    Raises
    ------
    InputError
        If it names no host.
    """
    with suppress(ValueError):
        parts = urlsplit(name if "//" in name else f"//{name}")
        if parts.hostname:
            is_usual = (parts.scheme, parts.port) == ("https", 443) or parts.port is None
            return name if name == "*" else _host_and_port(parts.hostname, 80 if is_usual else parts.port)
    raise InputError(f"--origin must be a host or host:port, such as rates.example.org, but got {name!r}.")


def listen(address: str, port: int | None, browser: bool, start_page: Callable[[], bytes | None]) -> Listener:
    """Start listening, say where, and open the browser.

    Parameters
    ----------
    address : str
        The address to listen on, which `check_access` should have passed.
    port : int or None
        The port to listen on. None means 5006, or any free port if that is taken.
    browser : bool
        Whether to open the page in a browser.
    start_page : callable
        Makes what is shown until the dashboard is loaded. It is not used with a password or other machines.

    Returns
    -------
    Listener

    Raises
    ------
    InputError
        If the address or the port cannot be used.
    """
    listener = Listener(address, port)
    url = f"http://{_host_and_port('localhost' if address in ('127.0.0.1', '0.0.0.0') else address, listener.port)}/"
    print(f"ratefield is at {url} (Ctrl+C stops it)", flush=True)
    if browser:
        Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    is_private = address in LOOPBACK_NAMES and not os.environ.get("RATEFIELD_PASSWORD")
    listener.answer_with(start_page() if is_private else None)
    return listener


def run(
    first: "SharedFit", listener: Listener, address: str, origins: list[str], device: str, then: Callable[[], None]
) -> None:
    """Serve the dashboard until Ctrl+C or SIGTERM, and then end the process. It never returns.

    Parameters
    ----------
    first : SharedFit
        What each new tab shows. Its fit starts at once, while Panel is imported.
    listener : Listener
        From `listen`.
    address : str
        The address that it listens on.
    origins : list[str]
        Other names by which browsers may reach the server, from `origin_of`.
    device : str
        Where torch trains networks at a refit.
    then : callable
        Is run in the background once `first` is ready.
    """
    from ratefield.models.core.progress import Monitor

    def prepare() -> None:
        # A tab that asks for the layer meets the same error, and shows it.
        with suppress(InputError):
            first.get(Monitor())[1].frame(0, [])
            then()

    Thread(target=prepare, daemon=True).start()

    import panel as pn
    from tornado.httpserver import HTTPServer

    from .dashboard import Dashboard

    def page() -> Any:
        return Dashboard(first, device=device)  # type: ignore[arg-type]

    server = pn.serve(
        page,
        address="127.0.0.1",
        port=0,
        basic_auth=os.environ.get("RATEFIELD_PASSWORD") or None,
        login_template=str(BROWSER / "ui" / "login.html"),
        cookie_secret=secrets.token_urlsafe(32),
        # Bokeh's own ping drops a closed tab's session while its last messages are still to be handled, and they
        # then fail. Tornado's keeps proxies from hanging up just as well.
        keep_alive_milliseconds=0,
        websocket_ping_interval=30,
        websocket_ping_timeout=0,
        # A closed tab's session lasts 15 s, for a reload to take over, and should end soon after.
        check_unused_sessions_milliseconds=2000,
        title="ratefield",
        # The page reads its own address, and Panel cannot parse an IPv6 one.
        location=False,
        start=False,
        show=False,
        verbose=False,
    )
    server.start()
    # Bokeh can neither take a socket that is already listening, nor parse an IPv6 origin. So its own port is closed,
    # and its application is served on ours.
    server.unlisten()
    application = server._tornado  # noqa: SLF001
    own = [_host_and_port(host, listener.port) for host in (*LOOPBACK_NAMES, socket.gethostname(), address)]
    application.websocket_origins.clear()
    application.websocket_origins.update([*own, *origins])
    server.io_loop.add_callback(HTTPServer(application).add_socket, listener.hand_over())
    # Frames that are on their way when a tab closes cannot be sent, and that is no fault.
    server.io_loop.asyncio_loop.set_exception_handler(_report_unless_tab_closed)
    for name in ("bokeh.server.views.ws", "panel.io.document"):
        logging.getLogger(name).addFilter(lambda record: "as connection was closed" not in str(record.msg))
    gc.freeze()
    gc.enable()
    # A service manager or a container stops the server with this signal.
    signal.signal(signal.SIGTERM, _stop)
    with suppress(KeyboardInterrupt):
        server.io_loop.start()
    _stop()


def _stop(*_: Any) -> NoReturn:
    from .session.uploads import remove_uploads

    remove_uploads()
    remove_stand_in()
    sys.stdout.flush()
    # A fit in a worker thread would otherwise hold the process until it ends.
    os._exit(0)


def _report_unless_tab_closed(loop: Any, context: dict[str, Any]) -> None:
    from tornado.websocket import WebSocketClosedError

    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


def _host_and_port(host: str, port: int | None) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host.lower()}:{port}"
