"""Giving a layer its population at risk."""

from dataclasses import replace
from typing import Any

from typing_extensions import override

from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.numbers import describe_number
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, widget
from ratefield.data import Population, Window
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.population import read_population_files
from ratefield.data.io.rasters.sidecars import without_sidecars

_DENSITIES = {"automatic": None, "yes": True, "no": False}


class PopulationView(View):
    """The drop for a population, what was read from it, and the choices that settle the reading.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._reading = self.job()
        self._window: Window | None = None
        self._choices = column()

    @override
    def key(self, workspace: Workspace) -> Any:
        return workspace.layer.name, id(workspace.layer.events), id(workspace.layer.population)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        if not layer.events.window.has_space:
            return [Note("A population needs events with positions.", tone="quiet")]
        drop = FileDrop(self._take, prompt="Drop a population", hint="Raster, polygons, points or controls")
        if layer.population is None or layer.events.window is not self._window:
            self._choices.objects = []
        if (population := layer.population) is None:
            return [drop, self._choices]
        counted = f"{describe_number(population.total)} {'controls' if population.kind == 'controls' else 'at risk'}"
        notices = Note(*map(for_page, population.notices), tone="notice")
        return [
            drop,
            Note(counted),
            notices,
            self._choices,
            button("Remove population", lambda: self._use(layer, None, {})),
        ]

    def _take(self, upload: Upload) -> None:
        name = widget("TextInput", "Population column", lambda _: read(), placeholder="automatic")
        density = widget("Select", "Values are densities", lambda _: read(), options=list(_DENSITIES))

        def read() -> None:
            self._read(upload, name.value.strip() or None, _DENSITIES[density.value])

        self._choices.objects = [name, density]
        read()

    def _read(self, upload: Upload, name: str | None, density: bool | None) -> None:
        assert self.store.workspace is not None
        layer = self.store.workspace.layer
        window = self._window = layer.events.window
        beside = dict(zip(upload.names, upload.paths, strict=True))

        def work(_: Any) -> tuple[Population, dict[str, Any]]:
            files = without_sidecars(upload.main_files())
            titles = [title for title, _ in files]
            how = {"source": titles if len(titles) > 1 else titles[0], "column": name, "density": density}
            return read_population_files(files, window, ReadOptions(uploaded=True), name, density, beside), how

        self._reading.start(work, lambda found: self._use(layer, *found))

    def _use(self, layer: Layer, population: Population | None, source: dict[str, Any]) -> None:
        store = self.store
        if store.workspace is None or (position := store.workspace.position_of(layer)) is None:
            return
        origin = replace(store.workspace.layers[position].origin, population=source)
        store.edit_layer(layer, population=population, origin=origin)
        if position != store.workspace.active:
            return
        if store.model_name != "sneppp":
            store.param.update(model_name="sneppp", options={})
        store.refit()
