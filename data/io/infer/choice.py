"""The one place where a reading of a table is chosen among those that were proposed."""

from dataclasses import dataclass, replace
from typing import TypeVar

from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.table import SourceTable

# The rows on which readings are tried. It is a judgement: enough to know a share to within a few percent.
_TRIAL_ROWS = 1000
# A rival with this share of the best score is named. It is a judgement, and each proposer sets its trusts around it.
_WORTH_NAMING = 0.42
# Between two readings that no name supports, a score this near is a tie.
_TIED = 0.9


@dataclass(frozen=True)
class Candidate:
    """One way to read the positions, the dates or the times of day.

    Attributes
    ----------
    columns : tuple[str, ...]
        The columns that it reads.
    served : float
        The share of the rows to which it gives a value that fits.
    trust : float
        From 0 to 1, how far its names and its form suggest that it describes the event itself.
    guessed : bool
        Whether only the values speak for it.
    """

    columns: tuple[str, ...]
    served: float
    trust: float
    guessed: bool = False

    @property
    def score(self) -> float:
        """Higher is better."""
        return self.served * self.trust


Proposed = TypeVar("Proposed", bound=Candidate)


def trial_rows(table: SourceTable) -> SourceTable:
    """Take evenly spaced rows on which to try readings.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.

    Returns
    -------
    SourceTable
        Those rows, with notices of their own.
    """
    step = len(table.frame) // _TRIAL_ROWS + 1
    return replace(table, frame=table.frame.iloc[::step].reset_index(drop=True), lines=table.lines[::step], notices=[])


def choose(
    candidates: list[Proposed], what: str, flags: str, table: SourceTable, notices: list[str]
) -> Proposed | None:
    """Take the reading with the best score, name any close rival, and ask if only a guess could decide.

    Parameters
    ----------
    candidates : list of Candidate
        The readings. Of equals, the first is taken.
    what : str
        What they give, such as "Positions".
    flags : str
        The options that settle it.
    table : SourceTable
        The table, for messages.
    notices : list[str]
        Gains a message if there was a rival, or if the values alone decided.

    Returns
    -------
    Candidate or None
        The best, if there is any.

    Raises
    ------
    InputError
        If two readings are tied, and no name supports either.
    """
    if not candidates:
        return None
    best, *others = sorted(candidates, key=lambda candidate: -candidate.score)
    # A reading that was passed over for its gaps is named too, since its name is the one that the user expects.
    rivals = [other for other in others if other.score >= _WORTH_NAMING * best.score or other.trust > best.trust]
    if rivals and best.guessed and rivals[0].guessed and rivals[0].score >= _TIED * best.score:
        raise InputError(
            f"{what} in {table.name} could come from {_listed(best)}, or from {_listed(rivals[0])}, and no name "
            f"settles it. Say which with {flags}. The columns are: {column_names.listing(list(table.frame))}."
        )
    rivals = [rival for rival in rivals if not set(rival.columns) <= set(best.columns)]
    if rivals or best.guessed:
        why = ", going by the values" * best.guessed
        if rivals:
            why += f", not {_listed(rivals[0])}"
            if abs(rivals[0].served - best.served) >= 0.01:
                why += f" ({best.served:.0%} of the rows against {rivals[0].served:.0%})"
        notices.append(f"{what} come from {_listed(best)}{why}. Choose with {flags}.")
    return best


def _listed(candidate: Candidate) -> str:
    *others, last = map(repr, candidate.columns)
    return f"{', '.join(others)} and {last}" if others else last
