"""python -m benchmarks NAME [ARGUMENT...]"""

import importlib
import pkgutil
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests"))
names = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
if len(sys.argv) < 2 or sys.argv[1] not in names:
    sys.exit(f"Name a benchmark: {', '.join(names)}")
importlib.import_module(f"benchmarks.{sys.argv[1]}").main(*sys.argv[2:])
