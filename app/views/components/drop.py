"""The file drop. Each chunk waits for the last one's receipt, so no message is large and none piles up."""

from collections.abc import Callable
from typing import Any, ClassVar

import param

from ratefield.app.browser import assets
from ratefield.app.formatting.messages import for_page
from ratefield.app.session.uploads import Upload
from ratefield.data import InputError

from .component import Component


class Receiver:
    """Puts uploads together from the messages of ``ui/upload.js``.

    Parameters
    ----------
    received : callable
        Is given each upload once it has arrived whole.
    """

    def __init__(self, received: Callable[[Upload], None]) -> None:
        self._received = received
        self._upload: Upload | None = None

    def take(self, data: Any, reply: Callable[[dict[str, str]], None]) -> None:
        """Take one message, and reply with a receipt or an "error"."""
        try:
            if "files" in data:
                self._upload = Upload([(name, int(size)) for name, size in data["files"]])
            elif self._upload is not None:
                self._upload.append(int(data["file"]), bytes(data["chunk"]))
        except InputError as error:
            self._upload = None
            reply({"error": for_page(str(error))})
            return
        reply({})
        if self._upload is not None and self._upload.complete:
            upload = self._upload
            self._upload = None
            self._received(upload)


class FileDrop(Component):
    """A place to drop or choose files.

    Parameters
    ----------
    received : callable
        Is given each upload once it has arrived whole.
    **params
        Panel parameters, with the `prompt` and the `hint` to show.
    """

    prompt = param.String()
    hint = param.String()

    _esm = assets.module("ui/drop.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css"), assets.asset("ui/drop.css")]

    def __init__(self, received: Callable[[Upload], None], **params: Any) -> None:
        super().__init__(sizing_mode="stretch_width", margin=(6, 10), **params)
        self._receiver = Receiver(received)

    def _handle_msg(self, data: Any) -> None:
        self._receiver.take(data, self._send_msg)
