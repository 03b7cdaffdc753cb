"""Choosing a model and its options."""

from typing import Any

import panel as pn

from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.models import MODEL_LABELS, describe_settings
from ratefield.app.session.store import Store
from ratefield.app.views.components.component import Section
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import column, option_widget, value_of, widget
from ratefield.data import InputError
from ratefield.models import create
from ratefield.models.core.options import Option, applies
from ratefield.models.registry import MODELS


class ModelView(pn.viewable.Viewer):
    """The menu of models, with a widget for each option that the chosen one declares.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._built_for = ""
        kinds = {MODEL_LABELS.get(name, name): name for name in MODELS}
        self._kind = widget("Select", "Kind", self._choose, options=kinds, value=store.model_name)
        self._widgets: dict[Option, Any] = {}
        self._summary = Note()
        self._objection = Note()
        self._plain = column()
        self._advanced = column()
        self._details = Section("Advanced", lambda: self._advanced)
        self._facts = Note()
        store.param.watch(lambda *_: self._refresh(), ["model_name", "options", "workspace"])
        self._refresh()

    def __panel__(self) -> Any:
        facts = Section("Details of the fit on show", lambda: self._facts)
        return column(self._kind, self._summary, self._objection, self._plain, self._details, facts)

    def _choose(self, name: str) -> None:
        if name != self._store.model_name:
            self._store.param.update(model_name=name, options={})

    def _refresh(self) -> None:
        store = self._store
        kind = MODELS[self._store.model_name]
        declared = [option for option in kind.option_type.declared() if not option.names_a_path]
        if store.workspace is not None:
            self._facts.say("; ".join(describe_settings(store.workspace.layer.fitted.model.details)), tone="quiet")
        values = {option.name: store.options.get(option.name, option.default) for option in declared}
        self._kind.value = store.model_name
        if self._built_for != store.model_name or self._shown() != values:
            self._built_for = store.model_name
            self._widgets = {option: option_widget(option, values[option.name]) for option in declared}
            for control in self._widgets.values():
                control.param.watch(lambda _: store.param.update(options=self._shown()), "value")
            # The side panel has the slider for detail.
            plain = [option for option in self._widgets if not option.advanced and option.name != "detail"]
            self._plain.objects = [self._widgets[option] for option in plain]
            self._advanced.objects = [control for option, control in self._widgets.items() if option.advanced]
            self._details.visible = bool(self._advanced.objects)
        for option, control in self._widgets.items():
            control.visible = applies(option, declared, values)
        self._summary.say(kind.summary, tone="quiet")
        try:
            objection = store.workspace and create(store.model_name, **values).objection(store.workspace.layer.events)
        except InputError as error:
            objection = str(error)
        self._objection.say(for_page(str(objection or "")), tone="notice")

    def _shown(self) -> dict[str, Any]:
        """The widgets' values, with options that do not apply at their defaults."""
        values = {option.name: _checked(option, value_of(control)) for option, control in self._widgets.items()}
        for option in self._widgets:
            if not applies(option, list(self._widgets), values):
                values[option.name] = option.default
        return values


def _checked(option: Option, value: Any) -> Any:
    try:
        return option.check(value)
    except InputError:
        return value
