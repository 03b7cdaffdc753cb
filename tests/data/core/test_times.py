import numpy as np
import pandas as pd
import pytest

from ratefield.data import InputError
from ratefield.data.core.times import as_instant, as_times


@pytest.mark.parametrize("text", ["2011-03-11", "1066-10-14 09:00", "2024-02-29T23:59:59.25", "2011-03-11T14:46+09:00"])
def test_one_date_is_read_as_pandas_reads_it(text):
    instant = as_instant(text, "start")
    assert instant == pd.Timestamp(text, tz="UTC").to_datetime64()
    assert instant.dtype == np.dtype("datetime64[us]")


@pytest.mark.parametrize("text", ["2023-02-29", "2023-13-01", "2023-01-01T25:00"])
def test_an_impossible_date_is_refused(text):
    with pytest.raises(InputError, match="start must be dates"):
        as_instant(text, "start")


def test_the_error_quotes_the_value_at_fault():
    with pytest.raises(InputError, match="got 'soon'"):
        as_times(["2020-01-01", "soon"])
