"""Make the manual's pictures again, with the product itself.

python scripts/make_pictures.py
"""

from pathlib import Path

from ratefield.app.exports import FORMATS, Request
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data.datasets.examples import EXAMPLES, example
from ratefield.models.core.progress import Monitor

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"


def animation() -> None:
    layer = Layer("Where tropical cyclones form", example("cyclones"), credit=EXAMPLES["cyclones"].credit)
    workspace = Workspace((layer.refitted("sneppp", {}, Monitor()),)).showing(cycle="year")
    request = Request(workspace, "view=map,10,8,1.25&size=1000,400", size=900)
    (PICTURES / "cyclones.gif").write_bytes(FORMATS["gif"][1](request, Monitor()))


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    animation()
