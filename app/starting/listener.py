"""The server's socket, which answers with a start page until the dashboard takes it over."""

import socket
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

from ratefield.data._utils.errors import InputError

# The port that Panel and Bokeh use by default.
USUAL_PORT = 5006
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
# How often the listener looks whether it should stop, in seconds.
_POLL_SECONDS = 0.02


class Listener:
    """Listens at once, so that a browser never finds the port closed.

    Parameters
    ----------
    address : str
        The address to listen on.
    port : int or None
        None means 5006, or any free port if that is taken.

    Attributes
    ----------
    port : int
        The port in use.

    Raises
    ------
    InputError
        If the address or the port cannot be used.
    """

    def __init__(self, address: str, port: int | None) -> None:
        self._socket = _bind(address, port)
        self.port = int(self._socket.getsockname()[1])
        self._ready = Event()
        self._server: ThreadingHTTPServer | None = None

    def answer_with(self, page: bytes | None) -> None:
        """Give a page to browsers on this machine, and keep every other request waiting for the dashboard.

        Parameters
        ----------
        page : bytes or None
            HTML in UTF-8. None keeps all waiting, as a password requires.
        """
        ready = self._ready

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                # Another name for this address would be another site's, which must not read the events.
                is_local = False
                with suppress(ValueError):
                    is_local = urlsplit(f"//{self.headers['Host']}").hostname in LOOPBACK_NAMES
                wants_page = self.path == "/" and "text/html" in self.headers.get("Accept", "")
                with suppress(OSError):
                    if page and is_local and wants_page and not ready.is_set():
                        self._reply(200, "Content-Type", "text/html; charset=utf-8", page)
                    else:
                        ready.wait()
                        self._reply(307, "Location", "/" + self.path.lstrip("/\\"), b"")

            def _reply(self, status: int, name: str, value: str, body: bytes) -> None:
                self.send_response(status)
                self.send_header(name, value)
                self.send_header("Cache-Control", "no-store")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                """Requests are not logged."""

        self._server = ThreadingHTTPServer(("", 0), Handler, bind_and_activate=False)
        self._server.socket.close()
        self._server.socket = self._socket
        Thread(target=self._server.serve_forever, args=(_POLL_SECONDS,), daemon=True).start()

    def hand_over(self) -> socket.socket:
        """Stop answering, and send whoever is waiting to the socket's next owner.

        Returns
        -------
        socket.socket
            Still listening, so that no connection is refused meanwhile.
        """
        if self._server is not None:
            self._server.shutdown()
        self._socket.setblocking(False)
        self._ready.set()
        return self._socket


def _bind(address: str, wanted: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    for port in (USUAL_PORT, 0) if wanted is None else (wanted, 0):
        try:
            listening = socket.create_server((address, port), family=family, backlog=128)
        except OSError:
            continue
        if wanted in (None, port):
            return listening
        listening.close()
        raise InputError(f"Port {wanted} is in use or not allowed. Choose another with --port.")
    raise InputError(f"This machine has no address {address!r} to listen on. Choose another with --address.")
