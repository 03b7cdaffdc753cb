import os
import subprocess
import sys

LOOP = """
from ratefield.models.numerics.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(2), sum(double.stats.cache_hits.values()))
"""


def test_a_read_only_install_compiles_once_into_the_users_cache(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    # A file in the folder's place stops even an administrator from writing there.
    (tmp_path / "__pycache__").touch()
    environment = os.environ | {"RATEFIELD_CACHE": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, tmp_path / "loop.py"]
    runs = [subprocess.check_output(command, env=environment, text=True).split() for _ in range(2)]
    assert runs == [["4", "0"], ["4", "1"]]
    assert list((tmp_path / "cache").rglob("*.nbc"))
