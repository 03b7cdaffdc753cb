"""The product's messages as the page says them: with its controls in place of flags and Python keywords."""

import re

from ratefield.app.formatting.models import MODEL_LABELS, label_option
from ratefield.models.registry import MODELS

# The label of the control that does each flag's job. The sidebar takes its labels from here.
CONTROLS = {
    "x": "Longitude or x",
    "y": "Latitude or y",
    "time": "Time column",
    "count": "Count column",
    "id": "Id column",
    "crs": "Coordinate system",
    "date-order": "Date order",
    "time-unit": "Time unit",
    "timezone": "Time zone",
    "decimal": "Decimal mark",
    "encoding": "Text encoding",
    "layer": "Layer",
    "window": "Study area",
    "start": "Recorded from",
    "end": "Recorded until",
    "population": "Population",
    "population-column": "Population column",
    "population-density": "Values are densities",
}
KEEP_OUTLIERS = "Keep far outliers"
PLAIN_PLANE = "A plain plane"

# Phrases that need more than a label in place of the flag, in the order in which they are tried.
_PHRASES = {
    r"give --[-a-z ]+, or --window all": f"tick “{KEEP_OUTLIERS}”",
    r"(give )?--window all": f"tick “{KEEP_OUTLIERS}”",
    r" \(crs= or --crs\)": "",
    r"\bwindow= or --window": "--window",
    r"such as crs=": "such as ",
    r"give --crs, such as EPSG:\d+( for degrees)?": "choose their --crs",
    r"--crs none for a plain plane": f"choose “{PLAIN_PLANE}” there",
    r"with --crs none": f"as “{PLAIN_PLANE}”",
    r"Leave --crs out, or give": "Set --crs to “automatic”, or to",
    r"--decimal , or --decimal \.": "--decimal.",
    r"--date-order dmy, mdy or ymd": "--date-order",
    r"Give --timezone a name": "Set --timezone to a name",
    r"give (--[-a-z]+) none": r"set \1 to “none”",
    r"(--[-a-z]+) none\b": r"“none” as \1",
    r"\bgive (?=--(?!hold|region))": "set ",
    r"\bGive (?=--)": "Set ",
    r"Use a random part of them: events\.thinned\(n\) in Python, or --thin N": "Drop a smaller file to do that",
    r"Read a random part with --thin N, [^.]*\.thinned\(n\)[^.]*": "Choose that model, or drop a smaller file",
    r", or give --(hold memory|region)": "",
    r"--hold must be": "Events are held in",
    r"Pass covariates= to create, or --covariate": "Drop one in the Covariates tab, then press Refit",
    r"Give them with --events": "Drop the file of events, and fit it",
    r"Get its model with `[^`]*`": "Drop it alone to open it",
}
# A flag or keyword stands alone, so that a file called "a--x.csv" or "base=1.csv" keeps its name.
_ENDS = r"(?![-\w]|\.\w)"
_FLAG = re.compile(rf"(?<![^\s(])--({'|'.join(CONTROLS)}){_ENDS}")
_KEYWORD = re.compile(rf"(?<![^\s(])(\w+)=([-\w]+){_ENDS}")
_MODEL = re.compile(rf"(?:(?<=[Uu]se )|(?<=Try )|(?<=or ))((?!constant)(?:{'|'.join(MODEL_LABELS)})){_ENDS}")
# Messages quote what came from the user as `repr` does. An apostrophe within a word opens nothing.
_QUOTED = re.compile(r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)""")
_HELD = "\0"


def for_page(message: str) -> str:
    """Reword an error, notice or warning so that its remedies are controls of the page.

    Parameters
    ----------
    message : str
        One of the product's messages. What it quotes is the user's own text, and is left as it is.

    Returns
    -------
    str
        The message for the page.

    Examples
    --------
    >>> for_page("Times come from '--x', not 'day'. Choose with --time.")
    "Times come from '--x', not 'day'. Choose with “Time column”."
    """
    pieces = _QUOTED.split(message.replace(_HELD, ""))
    quotations = iter(pieces[1::2])
    text = _HELD.join(pieces[::2])
    for phrase, wording in _PHRASES.items():
        text = re.sub(phrase, wording, text)
    text = _FLAG.sub(lambda found: f"“{CONTROLS[found[1]]}”", text)
    text = _KEYWORD.sub(_reword_keyword, text)
    text = _MODEL.sub(lambda found: f"“{MODEL_LABELS[found[1]]}”", text)
    return re.sub(_HELD, lambda _: next(quotations), text)


def _reword_keyword(found: re.Match[str]) -> str:
    # The search stops at the first model that has the option, so the default's messages import no other.
    is_option = any(option.name == found[1] for kind in MODELS.values() for option in kind.option_type.declared())
    return f"“{label_option(found[1])}” set to {found[2]}" if is_option else found[0]
