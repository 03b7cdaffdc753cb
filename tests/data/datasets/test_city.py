import numpy as np
import pandas as pd

from ratefield.data import example


def test_the_citys_kinds_have_their_own_places_hours_and_weekdays():
    events = example("city")
    assert 20_000 < len(events) < 40_000
    assert (example("city").t == events.t).all()
    when = pd.DatetimeIndex(events.t)
    table = events.marks.assign(night=(when.hour >= 21) | (when.hour < 4), saturday=when.day_of_week == 5)
    kinds = table.groupby("type")
    assert kinds.night.mean()["Assault"] > 0.6 > 0.1 > kinds.night.mean()["Shoplifting"]
    assert kinds.saturday.mean()["Assault"] > 0.2 > 0.12 > kinds.saturday.mean()["Burglary"]
    assert kinds.district.agg(lambda names: names.mode()[0])["Bicycle theft"] == "University"
    assert np.isnan(kinds.loss.mean()["Assault"])
    # A pair of street names is one junction.
    assert table.assign(y=events.y).groupby(["street", "cross street"]).y.agg(np.ptp).max() < 0.002
