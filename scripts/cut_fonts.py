"""Cut the typeface of exported pictures and briefs from the npm package inter-ui 4.1.1. It needs `brotli`.

npm pack inter-ui@4.1.1 && python scripts/cut_fonts.py inter-ui-4.1.1.tgz
"""

import io
import sys
import tarfile
from pathlib import Path

from fontTools.subset import Options, Subsetter
from fontTools.ttLib import TTFont

FONTS = Path(__file__).parents[1] / "app" / "exports" / "fonts"
# Latin with its accents, Greek, Cyrillic, Vietnamese, punctuation, currencies, and a few signs.
LETTERS = [
    *range(0x20, 0x250),
    *range(0x2B0, 0x500),
    *range(0x1E00, 0x1F00),
    *range(0x2000, 0x20C0),
    0x2212,
    0x2264,
    0x2265,
]

with tarfile.open(sys.argv[1]) as package:
    FONTS.mkdir(exist_ok=True)
    (FONTS / "LICENSE.txt").write_bytes(package.extractfile("package/LICENSE.txt").read())
    for weight in ("Regular", "SemiBold"):
        font = TTFont(io.BytesIO(package.extractfile(f"package/web/Inter-{weight}.woff2").read()))
        subsetter = Subsetter(Options(layout_features=["kern", "mark", "ccmp"], hinting=False))
        subsetter.populate(unicodes=LETTERS)
        subsetter.subset(font)
        font.flavor = None
        font.save(FONTS / f"Inter-{weight}.ttf")
