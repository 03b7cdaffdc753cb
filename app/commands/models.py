"""`ratefield models`."""

from .shared.output import AsJson, aligned, show


def models(as_json: AsJson = False) -> None:
    """List the models and their options."""
    from dataclasses import asdict

    from ratefield.models.registry import MODELS

    lines = []
    for name, kind in MODELS.items():
        rows = [[f"  {o.name}={o.default}", f"{o.help} ({o.valid})"] for o in kind.option_type.declared()]
        lines += [f"{name}: {kind.summary}", *aligned(rows)]
    listing = {
        name: {"summary": kind.summary, "options": [asdict(entry) for entry in kind.option_type.declared()]}
        for name, kind in MODELS.items()
    }
    show(listing, as_json, lines)
