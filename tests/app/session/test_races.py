"""Work that ends after the user has moved on. The tests deliver its results themselves, so the order is certain."""

import gc
import io
import weakref
from queue import Queue

import numpy as np
import pandas as pd
import panel as pn
import pytest
from PIL import Image

from ratefield.app.render.staging import build_scene
from ratefield.app.session.shared_fits import SHARED_EXAMPLES
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import Project, encode_project
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.sidebar.crs import CrsView
from ratefield.app.views.sidebar.display import DisplayView
from ratefield.app.views.sidebar.population import PopulationView
from ratefield.app.views.sidebar.study import StudyView
from ratefield.app.views.tabs.clusters import ClustersView
from ratefield.app.views.tabs.compare import CompareTab
from ratefield.app.views.tabs.effects import EffectsTab
from ratefield.app.views.tabs.hotspots import HotSpotsTab
from ratefield.app.views.tabs.region import RegionTab
from ratefield.app.views.viewer import Viewer
from ratefield.data import Events, Window
from ratefield.data.io.options import ReadOptions
from ratefield.models.core.progress import Monitor

SQUARE = Window.box(0, 0, 10, 10)
TABLE = b"x,y\n500,700\n900,950\n620,880\n"


def layer_of(name, model="constant"):
    events = Events([1.0, 2, 2.1, 2.05, 2.02, 8], [1.0, 2, 2.1, 2.05, 2.07, 7], window=SQUARE)
    return Layer(name, events).refitted(model, {}, Monitor())


def new_store(*layers):
    actions = Queue()
    store = Store(actions.put)

    def settle(*jobs):
        while any(job.running for job in jobs or store._jobs):
            actions.get(timeout=120)()

    store.settle = settle
    if layers:
        show(store, Workspace(layers))
    return store


def show(store, workspace):
    store.show((workspace, build_scene(workspace)))


def upload(name, content):
    return drop({name: content})


def drop(files):
    made = Upload([(name, len(content)) for name, content in files.items()])
    for number, content in enumerate(files.values()):
        made.append(number, content)
    return made


def opened(store, kind):
    store.tab = kind.title
    tab = kind(store)
    tab.refresh()
    store.settle()
    return tab


@pytest.fixture
def store():
    return new_store(layer_of("first"), layer_of("second"))


def test_a_filter_set_while_the_picture_is_drawn_is_kept(store):
    store.redisplay(palette="ice")
    store.edit_layer(selection=(selection := Selection(area=Window.box(0, 0, 5, 5))))
    store.settle()
    assert (store.workspace.display.palette, store.workspace.layer.selection) == ("ice", selection)


def test_a_filter_set_while_layers_are_switched_stays_with_its_own(store):
    store.change(lambda workspace: workspace.switched(1))
    store.edit_layer(selection=(selection := Selection(area=Window.box(0, 0, 5, 5))))
    store.redisplay(palette="ice")
    store.settle()
    assert [layer.selection for layer in store.workspace.layers] == [selection, Selection()]


def test_a_change_while_a_project_opens_neither_loses_it_nor_repeats_an_old_change(store):
    store.change(lambda workspace: workspace.adding(workspace.layer))
    store.settle()
    store.read(upload("saved", encode_project(Project(Workspace((layer_of("saved"),))))), ReadOptions())
    store.settle(store.fitting)
    store.redisplay(palette="ice")
    store.settle()
    assert [layer.name for layer in store.workspace.layers] == ["first", "second", "first (2)", "saved"]


def open_project(store, workspace):
    store.read(upload("saved", encode_project(Project(workspace, "time=all"))), ReadOptions())
    store.settle()
    return [layer.name for layer in store.workspace.layers]


def test_a_project_joins_the_open_layers_with_its_picture_and_view(store):
    fit, told = store.workspace.layer.fitted, []
    store.param.watch(lambda event: told.append(event.new), "command")
    saved = Workspace((layer_of("first"), layer_of("b")), 1).showing(quantity="ratio")
    assert open_project(store, saved) == ["first", "second", "first (2)", "b"]
    assert store.workspace.layers[0].fitted is fit
    assert (store.workspace.active, store.workspace.display.other, told) == (3, 2, [{"view": "time=all"}])


def test_a_project_with_too_many_layers_for_the_tab_is_refused(store):
    assert open_project(store, Workspace(tuple(map(layer_of, "abcdefg")))) == ["first", "second"]
    assert "Remove 1, or" in store.fitting.error


@pytest.mark.parametrize("touched", [False, True])
def test_a_project_replaces_only_an_untouched_example(monkeypatch, touched):
    store = new_store(layer_of("example"))
    monkeypatch.setattr(SHARED_EXAMPLES["earthquakes"], "ready", (store.workspace, store.scene))
    if touched:
        store.edit_layer(selection=Selection(area=Window.box(0, 0, 5, 5)))
        store.settle()
    assert open_project(store, Workspace((layer_of("saved"),))) == ["example"] * touched + ["saved"]


@pytest.mark.parametrize("dropped", ["covariate", "population", "area"])
def test_a_file_goes_to_the_layer_that_it_was_dropped_on(store, dropped):
    cells = "".join(f"{x},{y},{x + 1}\n" for x in range(11) for y in range(11))
    if dropped == "covariate":
        EffectsTab(store)._read(upload("a.csv", f"x,y,height\n{cells}".encode()))
    elif dropped == "population":
        PopulationView(store)._take(upload("a.csv", f"x,y,population\n{cells}".encode()))
    else:
        StudyView(store)._read_area(upload("a.csv", b'wkt\n"POLYGON ((1 1, 9 1, 9 9, 1 1))"\n'))
    show(store, store.workspace.switched(1))
    store.settle()
    given = [
        any(part is not None for part in (layer.covariates, layer.population, layer.selection.area))
        for layer in store.workspace.layers
    ]
    assert given == [True, False]


def test_a_file_dropped_before_the_first_fit_ends_keeps_its_report():
    store = new_store()
    store.read(upload("a.csv", TABLE), ReadOptions())
    store.settle()
    assert store.workspace.layer.name == "a.csv"
    assert store.preview.lacks_crs


def test_reading_a_file_again_replaces_its_layer_under_the_same_name_even_after_a_reload():
    earlier = new_store(layer_of("a.csv"))
    earlier.read(upload("a.csv", TABLE), ReadOptions())
    earlier.settle()
    store = new_store()
    Viewer(store, lambda: None)._resume(Viewer(earlier, lambda: None).setup["token"])
    store.read(store.preview.upload, ReadOptions(crs="none"))
    store.settle()
    assert [layer.name for layer in store.workspace.layers] == ["a.csv", "a.csv (2)"]


def test_the_report_on_an_upload_does_not_keep_it_for_ever(store):
    store.read(upload("a.csv", TABLE), ReadOptions(crs="none"))
    store.settle()
    events = weakref.ref(store.preview.reading.events)
    CrsView(store, store.preview, print)
    store.read(upload("saved", encode_project(Project(Workspace((layer_of("saved"),))))), ReadOptions())
    store.settle()
    show(store, Workspace(store.workspace.layers[-1:]))
    gc.collect()
    assert events() is None


def test_the_region_tab_answers_for_the_region_chosen_while_it_was_closed(store):
    def choose(side):
        store.region = f"Side {side}", Window.box(0, 0, side, side)

    tab = opened(store, RegionTab)
    for side in range(3, 9):
        store.tab = "Hot spots"
        choose(1)
        choose(side)
        store.tab = "Region"
        store.settle()
        assert f"Side {side}:" in tab._answer.object


def test_a_count_for_one_layer_is_not_shown_under_another(store):
    tab = opened(store, RegionTab)
    store.param.update(region=("West", Window.box(0, 0, 5, 10)), districts=[("West", Window.box(0, 0, 5, 10))])
    show(store, store.workspace.switched(1))
    store.settle()
    assert "West" not in tab._answer.object
    assert tab._table.objects == []


def test_a_leaderboard_is_not_shown_under_another_layer(store):
    tab = opened(store, CompareTab)
    tab._board.objects = [pn.pane.Str("The first layer's")]
    store.redisplay(palette="ice")
    store.settle()
    assert tab._board.objects
    show(store, store.workspace.switched(1))
    store.settle()
    assert tab._board.objects == []


def test_hot_spots_are_numbered_again_after_a_visit_to_another_fit(store):
    show(store, Workspace((layer_of("first", "kde"), layer_of("second"))))
    opened(store, HotSpotsTab)
    pins = store.pins
    store.tab = ""
    for position in (1, 0):
        show(store, store.workspace.switched(position))
    store.tab = "Hot spots"
    store.settle()
    assert store.pins == pins != []


def test_the_menus_name_the_divisor_and_the_unit_in_use():
    store = new_store(*map(layer_of, "abc"))
    show(store, store.workspace.showing(quantity="ratio", other=2))
    view = DisplayView(store)
    view.refresh()
    assert view._body.objects[1].value == 2

    layer = Layer("sparse", Events([2.0] * 9, [2.0] * 9, window=SQUARE)).refitted("constant", {}, Monitor())
    wider = Layer("sparse", Events([2.0] * 9, [2.0] * 9, window=Window.box(0, 0, 1000, 1000)))
    for fit in (layer.fitted, wider.refitted("constant", {}, Monitor()).fitted):
        show(store, Workspace((Layer("sparse", layer.events, fits=(fit,)),)).showing(quantity="above"))
        assert view._body.objects[1].label == f"Level, in {store.scene.colours.sharp_unit.name}"


def test_every_file_of_a_drop_counts(store):
    squares = {f"{x}.csv": f'people,wkt\n10,"{Window.box(x, 0, x + 3, 3).geometry}"\n'.encode() for x in (0, 3)}
    filters, region, population = StudyView(store), opened(store, RegionTab), PopulationView(store)
    store.refit = lambda: None
    filters._read_area(drop(squares))
    region._read_districts(drop(squares))
    population._read(drop(squares), None, None)
    store.settle()
    layer = store.workspace.layer
    assert (layer.selection.area.area, len(store.districts), layer.population.total) == (18, 2, 20)


def test_a_population_is_found_behind_its_world_file(store):
    tiff = io.BytesIO()
    Image.fromarray(np.full((10, 10), 2, np.float32)).save(tiff, "TIFF")
    store.refit = lambda: None
    view = PopulationView(store)
    view._read(drop({"people.tfw": b"1\n0\n0\n-1\n0.5\n9.5\n", "people.tif": tiff.getvalue()}), None, None)
    store.settle()
    assert store.workspace.layer.population.total == pytest.approx(200)


def test_the_notices_of_a_scan_name_controls(store):
    table = pd.DataFrame()
    table.attrs["notices"] = ["Choose another with --population-column."]
    view = ClustersView(store)
    view._list(table, [])
    assert "“Population column”" in view._found.objects[-1].object
