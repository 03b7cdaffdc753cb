"""What events are called."""

import re

from ratefield.data.io.column_names import tokens

_COUNTING_WORDS = {"number", "num", "no", "nr", "n", "of", "count", "counts", "cnt", "total", "individual", "value"}


def noun_for(count_column: str | None) -> str:
    """Guess what events are called from the column that counts them.

    Parameters
    ----------
    count_column : str or None
        Such as "NUMBER OF PERSONS INJURED".

    Returns
    -------
    str
        Such as "persons injured". It is "events" if the name holds no plural.
    """
    words = " ".join(word for word in tokens(count_column or "") if word not in _COUNTING_WORDS)
    return words if re.search(r"[a-z]{2}s\b|\b(people|children|injured|killed|dead)\b", words) else "events"
