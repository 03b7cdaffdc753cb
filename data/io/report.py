"""What was read, and what was skipped and why."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# The line numbers quoted for each reason. It is a judgement: enough to find the fault, and short enough for one line.
_EXAMPLES = 5
# The reason under which rows that record no event are counted. Nothing is wrong with them.
NO_EVENT = "an absence, or a count of 0"


@dataclass
class Report:
    """What was read, and what was skipped and why.

    Attributes
    ----------
    rows : int
        The number of rows, which is `events` plus all those `skipped`.
    located : int
        The number of rows that were not skipped for a missing or bad position, or as repeats.
    events : int
        The number of rows that became events.
    total : int
        The number of events, which is more if rows have counts.
    count_column : str or None
        The column of those counts.
    bounds : list[float] or None
        The west, south, east and north of the located rows, in degrees if there is a CRS.
    first, last : str or float or None
        The earliest and latest usable time, before any window is applied, as ISO 8601 or plain numbers.
    position_columns, time_columns : tuple[str, ...]
        The columns that positions and times were read from.
    crs : str or None
        The CRS of the positions as they were read, as a code or WKT.
    window : str or None
        The events' window, in words.
    resolution : dict[str, float] or None
        The fields of the events' `Resolution`.
    marks : list[str]
        The names of the other columns.
    notices : list[str]
        Each guess or change that the reader made, as a message for the user.
    skipped : dict[str, int]
        The number of rows skipped for each reason.
    examples : dict[str, list[int]]
        The first few line numbers for each reason.
    in_utc : bool
        Whether the times are known to be in UTC. Otherwise they are as the file wrote them.
    """

    rows: int = 0
    located: int = 0
    events: int = 0
    bounds: list[float] | None = None
    first: str | float | None = None
    last: str | float | None = None
    position_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    crs: str | None = None
    window: str | None = None
    resolution: dict[str, float] | None = None
    marks: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    examples: dict[str, list[int]] = field(default_factory=dict)
    total: int = 0
    count_column: str | None = None
    in_utc: bool = False
    _rejects: list[pd.DataFrame] = field(default_factory=list, repr=False)

    def _skip(self, reason: str, source: str, lines: Any, cells: pd.DataFrame) -> None:
        if not len(lines):
            return
        self.skipped[reason] = self.skipped.get(reason, 0) + len(lines)
        self.examples[reason] = [*self.examples.get(reason, []), *map(int, lines[:_EXAMPLES])][:_EXAMPLES]
        why = pd.DataFrame({"skipped: file": source, "skipped: line": lines, "skipped: reason": reason})
        self._rejects.append(pd.concat([why, cells.reset_index(drop=True)], axis=1))

    def skipped_rows(self) -> pd.DataFrame:
        """List the rows that were skipped.

        Returns
        -------
        pandas.DataFrame
            Each row's file, line and reason, followed by its cells. It is empty for an archive, whose skipped rows are
            only counted.
        """
        if not self._rejects:
            return pd.DataFrame(columns=["skipped: file", "skipped: line", "skipped: reason"])
        return pd.concat(self._rejects).sort_values(["skipped: file", "skipped: line"], ignore_index=True)

    def describe_skipped(self) -> list[str]:
        """Summarise the skipped rows for people to read.

        Returns
        -------
        list[str]
            A phrase for each reason, with the count and the first few line numbers.
        """
        phrases = []
        for reason, count in self.skipped.items():
            phrase = f"{count:,} {'with no event' if reason == NO_EVENT else 'skipped'}: {reason}"
            if lines := ", ".join(map(str, self.examples[reason])):
                phrase += f" (line{'s' * (count > 1)} {lines}{', ...' * (count > _EXAMPLES)})"
            phrases.append(phrase)
        return phrases

    def to_json(self) -> dict[str, Any]:
        """Describe the reading in values that JSON can hold.

        Returns
        -------
        dict[str, object]
            Every public attribute, by name.
        """
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}
