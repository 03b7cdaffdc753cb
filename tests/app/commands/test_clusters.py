"""`ratefield clusters`."""

import json

import geopandas
import pandas as pd
import pytest

from ratefield.app.cli import main


@pytest.mark.parametrize("ending", ["gpkg", "geojson"])
def test_a_far_town_with_no_cases_still_counts(tmp_path, capsys, ending):
    towns = pd.DataFrame({"longitude": [5.0, 5.1, 5.23, 5.4, 8.0], "latitude": [52.0, 52.1, 52.0, 52.2, 53.0]})
    towns.assign(population=[1000, 1000, 1000, 1500, 500]).to_csv(tmp_path / "people.csv", index=False)
    towns[:4].assign(cases=[60, 10, 15, 15]).to_csv(tmp_path / "cases.csv", index=False)
    output = tmp_path / f"clusters.{ending}"
    words = ["clusters", tmp_path / "cases.csv", "--population", tmp_path / "people.csv", "--json", "-o", output]
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, words)))
    first = json.loads(capsys.readouterr().out)["clusters"][0]
    assert [first[name] for name in ("x", "y", "radius", "observed", "expected", "p")] == pytest.approx(
        [5, 52, 0, 60, 20, 0.001]
    )
    assert first["start"] is None
    assert geopandas.read_file(output).geometry[0].contains(geopandas.points_from_xy([5], [52])[0])
