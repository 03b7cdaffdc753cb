"""Writing tables that are safe to open in a spreadsheet."""

import pandas as pd

_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])(?![+-]?[\d.,]+(?:[eE][+-]?\d+)?$)"


def to_safe_csv(table: pd.DataFrame) -> bytes:
    """Write a table as CSV in which no cell can run as a spreadsheet formula.

    Parameters
    ----------
    table : pandas.DataFrame
        The table. Its index is not written.

    Returns
    -------
    bytes
        UTF-8 with a byte order mark. Text that a spreadsheet would run, in cells or headings, gets a leading
        apostrophe.
    """

    def defuse(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "biufMm":
            return column
        return column.astype("str").astype(object).str.replace(_FORMULA, "'", regex=True)

    safe = pd.DataFrame({position: defuse(table.iloc[:, position]) for position in range(table.shape[1])})
    return str(safe.to_csv(index=False, header=list(defuse(pd.Series(table.columns, dtype=object))))).encode(
        "utf-8-sig"
    )
