"""What each mark on an exported map means."""

from ratefield.app.analysis.ranking_words import HEADINGS, describe_ranking
from ratefield.app.formatting.dates import describe_span

from .request import Request


def explain_marks(request: Request) -> dict[str, str]:
    """Explain the marks that a request puts on a map.

    Parameters
    ----------
    request : Request
        The request.

    Returns
    -------
    dict[str, str]
        A phrase for the "pins", and for each kind of its `lines`, where it has them.
    """
    noun, ranking, forecast = request.noun, request.ranking, request.forecast
    key = {}
    if ranking is not None and request.pins:
        key["pins"] = f"{HEADINGS[ranking.kind]}. {describe_ranking(ranking, noun)}"
    meanings = {
        "flags": f"Top cells: where most {noun} are forecast",
        "clusters": f"Cluster: more {noun} than expected, by Kulldorff’s scan",
        "region": f"Region: {request.region[0]}" if request.region else "",
    }
    if forecast is not None:
        start, end = forecast.window.spans[[0, -1], [0, 1]]
        meanings["flags"] += f" in {describe_span(start, end, forecast.window.is_dated)}"
    return key | {name: meanings[name] for name in request.lines}
