"""Copy the page's typeface and icons from their npm packages, with their licences. It needs npm."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

BROWSER = Path(__file__).parents[1] / "app" / "browser"
PACKAGES = ("@fontsource-variable/inter@5.3.2", "lucide-static@1.94.0")
SCRIPTS = ("latin", "latin-ext", "cyrillic", "greek", "vietnamese")
ICONS = """
    badge-check calendar chevron-down circle-question-mark columns-2 download ellipsis eye eye-off flame funnel layers
    layout-grid maximize minus moon mountain panel-left pause play plus redo-2 refresh-cw scan search sliders-horizontal
    sun table-2 trending-up undo-2 x
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["npm", "install", "--prefix", folder, *PACKAGES], check=True)
        inter, lucide = (Path(folder, "node_modules", name.rpartition("@")[0]) for name in PACKAGES)
        (fonts := BROWSER / "fonts").mkdir(exist_ok=True)
        for script in SCRIPTS:
            shutil.copy(inter / "files" / f"inter-{script}-wght-normal.woff2", fonts / f"inter-{script}.woff2")
        ranges = json.loads((inter / "unicode.json").read_text())
        (fonts / "ranges.json").write_text(json.dumps({script: ranges[script] for script in SCRIPTS}, indent=2) + "\n")
        shutil.copy(inter / "LICENSE", fonts / "LICENSE-Inter.txt")
        shutil.copy(lucide / "LICENSE", BROWSER / "ui" / "LICENSE-Lucide.txt")
        shapes = {
            name: [[part.tag.rpartition("}")[2], part.attrib] for part in ElementTree.parse(path).getroot()]
            for name in ICONS.split()
            for path in [lucide / "icons" / f"{name}.svg"]
        }
    lines = "".join(f"  {json.dumps(name)}: {json.dumps(parts)},\n" for name, parts in shapes.items())
    (BROWSER / "ui" / "icons.js").write_text(
        "// Lucide's icons, under the licence in LICENSE-Lucide.txt. Made by scripts/cut_page_assets.py.\n"
        f"// biome-ignore format: one icon to a line\nexport const ICONS = {{\n{lines}}};\n"
    )


if __name__ == "__main__":
    main()
