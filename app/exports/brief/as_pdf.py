"""A brief as one page of A4."""

from ratefield.app.analysis.hotspots import Ranking
from ratefield.app.analysis.ranking_words import HEADINGS, describe_none, describe_ranking, ranking_cells
from ratefield.app.exports.figure import Maps, draw_key
from ratefield.app.exports.legend import explain_marks
from ratefield.app.exports.map_pane import draw_pin
from ratefield.app.exports.sheet import LEADING, Box, Sheet
from ratefield.app.render.categories import CategoryScale
from ratefield.app.render.scene import ALL_TIME

from . import charts
from .content import CLUSTER_COLUMNS, CLUSTERS_KEY, Brief

# In points. The margins also keep it whole on US Letter, when it is printed to fit.
_PAGE = (595.3, 841.9)
_MARGIN = 36
_INNER = _PAGE[0] - 2 * _MARGIN
MAP_UNIT = 0.62
# 300 dots to the inch.
MAP_DENSITY = 300 / 72
_ROW = 19.5
_LIST_HEAD = 46
_LIST_WIDTH = 300
_NOTE = 6.8
_CHART_HEAD = 34


def brief_pdf(brief: Brief) -> bytes:
    """Lay a brief out. The map takes the room that the rest leaves.

    Parameters
    ----------
    brief : Brief
        Its content.

    Returns
    -------
    bytes
        The PDF, whose text can be searched and copied.
    """
    request = brief.request
    sheet = Sheet(*_PAGE, "light")
    top = _draw_head(sheet, brief)
    notes = {name: sheet.wrapped(text, _NOTE, _INNER - 36, 7) for name, text in brief.notes.items()}
    foot = _PAGE[1] - 28 - sum(len(lines) * LEADING * _NOTE + 3 for lines in notes.values())
    if brief.view is None or request.ranking is None:
        foot = _draw_charts(sheet, brief, Box(_MARGIN, top, _INNER, 400 if brief.week is not None else 230)) + 16
    else:
        has_charts = brief.timeline is not None
        height = max(_LIST_HEAD + _ROW * max(len(request.ranking.spots), 1), 225 * has_charts)
        lower = Box(_MARGIN, foot - 12 - height, _LIST_WIDTH if has_charts or brief.clusters else _INNER, height)
        _draw_map(sheet, brief, Box(_MARGIN, top, _INNER, lower.top - top - 10))
        _draw_list(sheet, request.ranking, request.noun, lower)
        beside = Box(lower.right + 22, lower.top, _INNER - _LIST_WIDTH - 22, height)
        if has_charts:
            _draw_charts(sheet, brief, beside)
        elif brief.clusters:
            _draw_clusters(sheet, brief.clusters, beside)
    _rule(sheet, _MARGIN, _PAGE[0] - _MARGIN, foot - 5)
    for name, lines in notes.items():
        sheet.text(name, _MARGIN, foot + LEADING * _NOTE / 2, _NOTE, bold=True)
        foot = sheet.paragraph(lines, _MARGIN + 36, foot, _NOTE, "quiet") + 3
    return sheet.encode("pdf", request.title, brief.subtitle)


def _draw_head(sheet: Sheet, brief: Brief) -> float:
    title = brief.request.title
    size = max(min(20, 20 * _INNER / max(sheet.measure(title[:300], 20, bold=True), 1) - 0.2), 12)
    sheet.text(title, _MARGIN, 42, size, bold=True, room=_INNER)
    top = sheet.paragraph(sheet.wrapped(brief.subtitle, 9, _INNER, 4), _MARGIN, 55, 9, "quiet") + 6
    _rule(sheet, _MARGIN, _PAGE[0] - _MARGIN, top)
    room = _INNER / max(len(brief.headlines), 3)
    for number, headline in enumerate(brief.headlines):
        left = _MARGIN + number * room
        sheet.text(headline.value, left, top + 16, 17, charts.ACCENT, bold=True, room=room - 6)
        sheet.text(headline.label, left, top + 31, 7.8, room=room - 6)
        sheet.text(headline.detail, left, top + 41, 7.2, "quiet", room=room - 6)
    _rule(sheet, _MARGIN, _PAGE[0] - _MARGIN, top + 51)
    return sheet.paragraph(sheet.wrapped(brief.findings, 9, _INNER, 5), _MARGIN, top + 58, 9) + 7


def _draw_map(sheet: Sheet, brief: Brief, box: Box) -> None:
    """The key stands beside a lone colour bar, and under anything wider."""
    assert brief.view is not None
    key = explain_marks(brief.request)
    if "pins" in key:
        key["pins"] = "The places listed below"
    first, *others = brief.request.scene.rasters
    beside = not others and not isinstance(first.scale, CategoryScale)
    line = 6.2 * LEADING
    extra = max(len(key) * 11.3 + 2 * line + 6 - 33 * beside, 0)
    maps = Maps(brief.request, brief.view, box._replace(height=box.height - extra), MAP_UNIT, MAP_DENSITY)
    maps.draw(sheet, ALL_TIME)
    left = box.left + 222 * beside
    top = draw_key(sheet, key, Box(left, maps.bottom - 30 * beside, box.right - left, 0), MAP_UNIT)
    sheet.paragraph(sheet.wrapped(" ".join(maps.notes), 6.2, box.right - left, 2), left, top, 6.2, "quiet")


def _draw_list(sheet: Sheet, ranking: Ranking, noun: str, box: Box) -> None:
    _heading(sheet, HEADINGS[ranking.kind], describe_ranking(ranking, noun), box)
    if not ranking.spots:
        sheet.text(describe_none(ranking, noun), box.left, box.top + _LIST_HEAD, 8.2)
        return
    header, rows = ranking_cells(ranking)
    has_curves = bool(ranking.spots[0].curve)
    pitch = 46 if box.width < 400 else 70
    rights = [box.right - 42 * has_curves - pitch * back for back in reversed(range(len(header)))]
    for heading, right in zip(header, rights, strict=True):
        sheet.text(heading, right, box.top + _LIST_HEAD - 6, 6.5, "quiet", "right")
    sheet.text("Over time" * has_curves, box.right, box.top + _LIST_HEAD - 6, 6.5, "quiet", "right")
    for number, (spot, cells) in enumerate(zip(ranking.spots, rows, strict=True)):
        top = box.top + _LIST_HEAD + number * _ROW
        middle = top + _ROW / 2
        _rule(sheet, box.left, box.right, top)
        draw_pin(sheet, number + 1, box.left + 6, middle, MAP_UNIT)
        room = rights[0] - sheet.measure(cells[0][0], 8.2) - box.left - 23
        size = max(min(8.2, 8.2 * room / max(sheet.measure(spot.name[:200], 8.2), 1) - 0.05), 6.8)
        sheet.text(spot.name, box.left + 17, middle - 3.7 * bool(spot.district), size, room=room)
        sheet.text(spot.district, box.left + 17, middle + 5, 6.3, "quiet", room=room)
        for (value, interval), right in zip(cells, rights, strict=True):
            is_stacked = any(other for _, other in cells)
            sheet.text(value, right, middle - 3.7 * is_stacked, 8.2, align="right", bold=right == rights[-1])
            sheet.text(interval, right, middle + 5, 6, "quiet", "right")
        if spot.curve:
            sheet.lines([charts.curve_points(spot.curve, Box(box.right - 32, top + 4.5, 32, 11))], charts.ACCENT, 0.7)


def _draw_clusters(sheet: Sheet, clusters: list[list[str]], box: Box) -> None:
    _heading(sheet, "Clusters", CLUSTERS_KEY, box)
    rights = box.right - 76, box.right - 34, box.right
    for heading, right in zip(CLUSTER_COLUMNS, rights, strict=True):
        sheet.text(heading, right, box.top + _LIST_HEAD - 6, 6.5, "quiet", "right")
    for number, (place, reach, _, *cells) in enumerate(clusters[: int((box.height - _LIST_HEAD + 1) // _ROW)]):
        top = box.top + _LIST_HEAD + number * _ROW
        _rule(sheet, box.left, box.right, top)
        sheet.text(place, box.left, top + _ROW / 2 - 3.7, 8.2, room=box.width - 102)
        sheet.text(reach, box.left, top + _ROW / 2 + 5, 6.3, "quiet")
        for cell, right in zip(cells, rights, strict=True):
            sheet.text(cell, right, top + _ROW / 2 - 3.7, 8.2, align="right")


def _draw_charts(sheet: Sheet, brief: Brief, box: Box) -> float:
    week = 0.45 * box.height * (brief.week is not None)
    _heading(sheet, *charts.timeline_heading(brief), box)
    height = min(box.height - week - 8 * bool(week), 230) - _CHART_HEAD
    charts.draw_timeline(sheet, brief, Box(box.left, box.top + _CHART_HEAD, box.width, height))
    if week:
        _heading(sheet, *charts.week_heading(brief), box._replace(top=box.bottom - week))
        charts.draw_week(sheet, brief, Box(box.left, box.bottom - week + 26, box.width, week - 26))
    return box.bottom


def _heading(sheet: Sheet, heading: str, key: str, box: Box) -> None:
    sheet.text(heading, box.left, box.top + 5, 10, bold=True, room=box.width)
    sheet.paragraph(sheet.wrapped(key, 6.5, box.width, 2), box.left, box.top + 13, 6.5, "quiet")


def _rule(sheet: Sheet, left: float, right: float, y: float) -> None:
    sheet.lines([[(left, y), (right, y)]], charts.RULE, 0.5)
