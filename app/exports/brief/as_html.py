"""A brief as one HTML file, which has no script and asks for nothing."""

import base64
from collections.abc import Callable
from pathlib import Path

import jinja2

from ratefield.app.analysis.ranking_words import HEADINGS, describe_none, describe_ranking, ranking_cells
from ratefield.app.exports.figure import Maps, draw_key
from ratefield.app.exports.legend import explain_marks
from ratefield.app.exports.sheet import Box, Sheet
from ratefield.app.render.scene import ALL_TIME

from . import charts
from .as_pdf import MAP_DENSITY, MAP_UNIT
from .content import CLUSTER_COLUMNS, CLUSTERS_KEY, Brief

_HERE = Path(__file__).parent
# In points, as on the PDF.
_MAP = Box(0, 0, 523, 320)
_CHART = Box(0, 0, 200, 78)


def brief_html(brief: Brief) -> bytes:
    """Lay a brief out as a page, whose words and table are text.

    Parameters
    ----------
    brief : Brief
        Its content.

    Returns
    -------
    bytes
        The HTML, in UTF-8.
    """
    request, ranking = brief.request, brief.request.ranking
    content: dict[str, object] = {"brief": brief, "title": request.title, "accent": charts.ACCENT, "rule": charts.RULE}
    content |= {"clusters_key": CLUSTERS_KEY, "cluster_columns": CLUSTER_COLUMNS}
    content["fonts"] = {
        weight: _data("font/ttf", (_HERE.parent / "fonts" / f"Inter-{name}.ttf").read_bytes())
        for weight, name in ((400, "Regular"), (600, "SemiBold"))
    }
    if brief.view is not None:
        sheet = Sheet(_MAP.width, _MAP.height, "light")
        maps = Maps(request, brief.view, _MAP, MAP_UNIT, MAP_DENSITY / 1.5)
        maps.draw(sheet, ALL_TIME)
        key = explain_marks(request)
        lines = {mark: meaning for mark, meaning in key.items() if mark != "pins"}
        sheet.cut_to(draw_key(sheet, lines, _MAP._replace(top=maps.bottom), MAP_UNIT))
        scale = maps.panes[0].picture.all_time
        content["map"] = {
            "source": _data("image/svg+xml", sheet.encode("svg")),
            "alt": " ".join([f"A map of {scale.unit}.", *key.values()]),
            "notes": " ".join(["Numbers mark the places listed below."] * ("pins" in key) + maps.notes),
        }
    if ranking is not None:
        header, rows = ranking_cells(ranking)
        curves = [
            charts.curve_points(spot.curve, Box(1, 1, 46, 14)).round(1) if spot.curve else () for spot in ranking.spots
        ]
        content["places"] = {
            "heading": HEADINGS[ranking.kind],
            "key": describe_ranking(ranking, request.noun),
            "none": describe_none(ranking, request.noun),
            "header": header,
            "rows": list(zip(ranking.spots, rows, [" ".join(f"{x},{y}" for x, y in c) for c in curves], strict=True)),
        }
    content["charts"] = [
        (*heading(brief), _chart(brief, draw))
        for heading, draw, values in (
            (charts.timeline_heading, charts.draw_timeline, brief.timeline),
            (charts.week_heading, charts.draw_week, brief.week),
        )
        if values is not None
    ]
    template = (_HERE / "brief.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template).render(content)
    return page.encode(errors="replace")


def _chart(brief: Brief, draw: Callable[[Sheet, Brief, Box], None]) -> str:
    box = _CHART if brief.view else _MAP._replace(height=150)
    sheet = Sheet(box.width, box.height, "light")
    draw(sheet, brief, box)
    return _data("image/svg+xml", sheet.encode("svg"))


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
