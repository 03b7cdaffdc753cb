"""Other systems' code pages and locks, folders that cannot be written, and clusters."""

import errno
import io
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratefield.app.cli import COMMANDS, main
from ratefield.data import InputError, read_events
from ratefield.data._utils.atomic import write_atomically
from ratefield.data._utils.cache import remove_stand_in, working_folder
from ratefield.data.out_of_core.dask_map import in_waves
from ratefield.data.out_of_core.tile_index import tiles_on_disk

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.fixture
def table():
    return pd.DataFrame(np.random.default_rng(0).uniform(40, 41, (60, 2)), columns=["lon", "lat"])


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "cp932"])
def test_every_command_survives_a_code_page(encoding, table, tmp_path, monkeypatch):
    def printed(*arguments, code=0):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            with pytest.raises(SystemExit) as stop:
                main(list(map(str, arguments)))
        stream.flush()
        text = stream.buffer.getvalue().decode(encoding)
        assert (stop.value.code or 0) == code, text
        return text

    table.rename(columns={"lon": "ก"}).to_csv(file := tmp_path / "events.csv", index=False)
    reading = "--x", "ก", "--y", "lat", "--crs", "EPSG:4326"
    for command in ([], *([command.__name__] for command in COMMANDS)):
        assert "Usage" in printed(*command, "--help")
    assert "sneppp" in printed("models")
    assert r"\u0e01" in printed("inspect", file, *reading)
    assert r"\u0e01" in printed("inspect", tmp_path / "ก.csv", code=2)
    printed("fit", file, *reading, "--model", "constant", "-o", model := tmp_path / "ก.model")
    assert "60" in printed("count", model)


def test_a_large_file_is_read_and_shown_with_no_cache_folder(table, tmp_path, monkeypatch):
    table.to_csv(file := tmp_path / "events.csv", index=False)
    monkeypatch.setenv("RATEFIELD_CACHE", str(file / "cache"))
    with pytest.raises(InputError, match="Set RATEFIELD_CACHE"):
        read_events(file, hold="disk")
    monkeypatch.delenv("RATEFIELD_CACHE")
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(file / "cache"))
    tiles = tiles_on_disk(read_events(file, hold="disk"), lambda *_: None)
    assert sum(len(tile.x) for tile in tiles) == len(table)
    folder = working_folder()
    assert any(folder.iterdir())
    remove_stand_in()
    assert not folder.exists()


@pytest.mark.parametrize(("number", "remedy"), [(errno.EACCES, "Close it"), (errno.EROFS, "another path")])
def test_a_locked_file_or_a_read_only_disk_is_explained(tmp_path, monkeypatch, number, remedy):
    def refuse(*_, **__):
        raise OSError(number, "Refused")

    (path := tmp_path / "rate.csv").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(InputError, match=remedy):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old"


@pytest.mark.slow
def test_a_cluster_reads_a_relative_path(table, tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "parts").mkdir()
    for name in "ab":
        table.to_parquet(tmp_path / "parts" / f"{name}.parquet")
    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster), chdir(tmp_path):
        assert len(read_events("parts", hold="disk")) == 2 * len(table)


@pytest.mark.slow
def test_a_scheduler_with_no_workers_says_so_and_then_uses_the_first(monkeypatch):
    import dask
    from distributed import Client, LocalCluster

    compute = dask.compute
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as cluster, Client(cluster):
        monkeypatch.setattr(dask, "compute", lambda *tasks: (cluster.scale(1), compute(*tasks))[1])
        with pytest.warns(UserWarning, match="no workers"):
            assert list(in_waves(pow, [2, 3], 2)) == [4, 9]
