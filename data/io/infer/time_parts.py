"""Tell the columns of a year, a month, a day and so on by their values and their order, with names as a hint."""

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.io import column_names
from ratefield.data.io.parse.dates import month_number
from ratefield.data.io.parse.numeric_times import read_part, without_unknown_codes
from ratefield.data.io.table import as_text, sample_cells

_RANGES = {
    "year": (1000, 2600), "month": (1, 12), "week": (1, 53), "day": (1, 31),
    "hour": (0, 24), "minute": (0, 59), "second": (0, 60.999),
}  # fmt: skip
# With no name to go by, a part must reach this value and its median the next. They are judgements: counts and codes
# also lie within these ranges, but crowd at the low end.
_SPREADS = {"week": (32, 8), "day": (13, 6), "hour": (13, 6), "minute": (30, 5), "second": (45, 15)}
# The place of each part, counted in columns from the year.
_LAYOUTS = ({"month": 1, "day": 2}, {"month": -1, "day": -2}, {"month": -2, "day": -1}, {"week": 1}, {"month": 1})
# Fewer rows than this can fit a range by chance. It is a judgement.
_FEWEST_ROWS = 5
# Among this many rows, a part comes near the low end of its range too, as ages and speeds do not. It is a judgement.
_MANY_ROWS = 100


class Parts:
    """The columns of a table that could be parts of a time.

    Parameters
    ----------
    frame : pandas.DataFrame
        The columns to choose from, in order.
    chosen : bool, default False
        Whether the user named them, so that values need only lie within a part's range.
    """

    def __init__(self, frame: pd.DataFrame, chosen: bool = False) -> None:
        self._frame = frame
        self._names = list(frame)
        self._chosen = chosen
        self._values: dict[str, Array] = {}

    def runs(self) -> list[dict[str, str]]:
        """Find neighbouring columns that run over years, then months and days or weeks, and then a clock.

        Returns
        -------
        list[dict[str, str]]
            For each column of years, the fullest set of parts around it, from the year down.
        """
        found = []
        for year in (name for name in self._names if self.fits(name, "year")):
            run = {"year": year}
            for layout in _LAYOUTS:
                parts = {part: self._beside(year, steps) for part, steps in layout.items()}
                if all(self.fits(name, part) for part, name in parts.items()):
                    run |= parts
                    break
            if "day" in run:
                run |= self.clock_after(max(run.values(), key=self._names.index))
            found.append(run)
        return found

    def clock_after(self, name: str, parts: tuple[str, ...] = ("hour", "minute", "second")) -> dict[str, str]:
        """Find the parts of a clock that follow a column.

        Parameters
        ----------
        name : str
            The column of a date, or of a larger part.
        parts : tuple[str, ...], optional
            The parts to look for, in order.

        Returns
        -------
        dict[str, str]
            The column for each, as far as they go.
        """
        found = {}
        for part in parts:
            if not self.fits(name := self._beside(name, 1), part):
                break
            found[part] = name
        return found

    def fits(self, name: str, part: str) -> bool:
        """Say whether a column could hold a part.

        Parameters
        ----------
        name : str
            The column, or "" for none.
        part : str
            Such as "month".

        Returns
        -------
        bool
            Whether its values lie in the part's range, and its name or their spread suggests no other meaning.
        """
        if not name or not len(values := self._numbers(name)):
            return False
        hints = column_names.hinted_parts(name)
        if hints and part not in hints and not self._chosen:
            return False
        if part in ("hour", "minute", "second"):
            values = values[np.isfinite(without_unknown_codes(values))]
        low, high = _RANGES[part]
        fitting = (values >= low) & (values <= high) & ((values % 1 == 0) | (part == "second"))
        if not len(values) or fitting.mean() < 0.98:
            return False
        if self._chosen or part in hints:
            return True
        values = values[fitting]
        if part == "year":
            return len(values) >= _FEWEST_ROWS and values.min() >= 1800 and values.max() <= 2100
        reach, middle = _SPREADS.get(part, (1, 1))
        if part == "week":
            starts_low = values.min() <= (2 if len(values) >= _MANY_ROWS else 10)
        else:
            starts_low = len(values) < _MANY_ROWS or part in ("month", "day") or values.min() <= 1
        return len(values) >= _FEWEST_ROWS and values.max() >= reach and np.median(values) >= middle and starts_low

    def named(self, part: str) -> str | None:
        """Find a column whose name and values both suggest a part, wherever it stands.

        Parameters
        ----------
        part : str
            Such as "week".

        Returns
        -------
        str or None
            The first such column.
        """
        names = (name for name in self._names if part in column_names.hinted_parts(name) and self.fits(name, part))
        # A "day of week" in a language that is not known never passes 7.
        return next((name for name in names if self._numbers(name).max() > 7), None)

    def is_hhmm(self, name: str) -> bool:
        """Say whether a column's values are times of day such as 1430 or 14.30.

        Parameters
        ----------
        name : str
            The column.

        Returns
        -------
        bool
            Whether they all are, and end in too many ways to be round amounts.
        """
        values = without_unknown_codes(self._numbers(name))
        values = values[np.isfinite(values)]
        hour, minute = np.divmod((values * 100).round(6) if (values % 1).any() else values, 100)
        fitting = (hour >= 0) & (hour <= 24) & (minute < 60) & (minute % 1 == 0)
        return bool(len(np.unique(minute)) >= 8 and fitting.all() and np.ptp(hour) >= 6)

    def distinct(self, name: str) -> int:
        """Count a column's different numbers.

        Parameters
        ----------
        name : str
            The column.

        Returns
        -------
        int
            How many a sample has.
        """
        return len(np.unique(self._numbers(name)))

    def _beside(self, name: str, steps: int) -> str:
        """A column of words, such as the month's name beside its number, does not part two neighbours."""
        for _ in range(abs(steps) if name else 0):
            at = self._names.index(name)
            near = self._names[at + 1 : at + 3] if steps > 0 else self._names[max(at - 2, 0) : at][::-1]
            near = [other for other in near if len(self._numbers(other)) and not self._repeats(other, name)]
            if not near:
                return ""
            name = near[0]
        return name

    def _repeats(self, name: str, other: str) -> bool:
        values = self._numbers(name)
        return len(np.unique(values)) > 1 and np.array_equal(values, self._numbers(other))

    def _numbers(self, name: str) -> Array:
        """A sample of a column's numbers or named months, which is empty if it mostly holds something else."""
        if name not in self._values:
            sample = sample_cells(self._frame[name])
            values = np.empty(0)
            if len(sample) and sample.dtype.kind not in "bMm":
                values = read_part(sample)
                if np.isnan(values).all() and (words := as_text(sample)).nunique() <= 12:
                    values = words.map({word: month_number(word) or np.nan for word in set(words)}).to_numpy(float)
            known = values[np.isfinite(values)]
            self._values[name] = known if len(known) > 0.6 * len(values) else known[:0]
        return self._values[name]
