"""Text on the page. Everything passes through `escape`, since names and marks come from users' files."""

import re
from html import escape
from typing import Any

from panel.pane import HTML

from ratefield.app.browser import assets

_STYLE = assets.asset("ui/text.css")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Note(HTML):
    """Lines of plain text, hidden while there are none.

    Parameters
    ----------
    *lines : str
        The first lines to show.
    tone : str, default "plain"
        Their style, as for `say`.
    **params
        Panel parameters.
    """

    def __init__(self, *lines: str, tone: str = "plain", **params: Any) -> None:
        super().__init__(
            **{"sizing_mode": "stretch_width", "margin": (2, 10), "stylesheets": [_STYLE], **params}, disable_math=True
        )
        self.say(*lines, tone=tone)

    def say(self, *lines: str, tone: str = "plain") -> None:
        """Show these lines in place of what was there.

        Parameters
        ----------
        *lines : str
            Plain text. Empty lines are left out.
        tone : str, default "plain"
            "plain", "quiet", "heading", "notice" or "error". An error is announced as an alert.
        """
        body = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
        # A browser would break a date at its hyphens.
        body = _DATE.sub(r'<span class="unbroken">\g<0></span>', body)
        role = "alert" if tone == "error" else "status"
        self.param.update(object=f'<div class="{tone}" role="{role}">{body}</div>', visible=bool(body))

    def tabulate(self, header: list[str], rows: list[list[str]]) -> None:
        """Show a small table in place of what was there.

        Parameters
        ----------
        header : list[str]
            The names of the columns.
        rows : list[list[str]]
            The cells of each row. With none, the note is hidden.
        """
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        table = f'<div class="scroll" tabindex="0"><table><tr>{head}</tr>{body}</table></div>'
        self.param.update(object=table, visible=bool(rows))
