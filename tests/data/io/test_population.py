"""Populations keep their totals and their places, by sums that share no code with the reader."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray
from pyproj import Geod, Transformer

from ratefield.app.formatting.messages import for_page
from ratefield.data import Events, InputError, Window, example, read_population
from ratefield.data.geometry.coverage import coverage
from ratefield.data.geometry.polygons import edges
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.population import read_population_files
from ratefield.data.synthetic.outbreak import outbreak

SPHERE = Geod(a=6371008.8, f=0)
SQUARE = Window.box(0, 0, 10, 10)


def raster(values, west=0.0, south=0.0, step=1.0, name="people", **attrs):
    y, x = (start + step * (np.arange(n) + 0.5) for start, n in zip((south, west), np.shape(values), strict=True))
    return xarray.DataArray(values, [("y", y), ("x", x)], name=name, attrs=attrs)


def boxes(x, y):
    return shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])


def blob(rng, x=5.0, y=5.0, size=4.0):
    angle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    radius = size * rng.uniform(0.5, 1, 12)
    outer = shapely.Polygon(np.column_stack([x + radius * np.cos(angle), y + radius * np.sin(angle)]))
    return outer - shapely.Point(x, y).buffer(size / 5)


def tracts(rng, size=60):
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.uniform(0, 10, (size, 2)))))
    return geopandas.GeoDataFrame({"pop": rng.integers(1, 999, size)}, geometry=cells & SQUARE.outline)


def km2(shape):
    return abs(SPHERE.geometry_area_perimeter(shapely.orient_polygons(shapely.segmentize(shape, 0.01)))[0]) / 1e6


def moved(shape, source, target, piece):
    convert = Transformer.from_crs(source, target, always_xy=True).transform
    return shapely.transform(shapely.segmentize(shape, piece), convert, interleaved=False)


def said(population, words):
    return any(words in notice for notice in population.notices)


def check(population, total, rel=1e-6):
    assert population.total == pytest.approx(total, rel=rel)
    assert population.cells.sum(dtype=float) == pytest.approx(population.total, rel=1e-6)
    assert population.cells.dtype == np.float32
    assert population.cells.min() >= 0
    assert max(population.cells.shape) <= 512
    assert not population.window.has_time
    outline = population.window.outline
    west, south, east, north = outline.bounds
    rows, columns = population.cells.shape
    cells = boxes(np.linspace(west, east, columns + 1), np.linspace(south, north, rows + 1))[::9]
    shapely.prepare(outline := shapely.from_wkb(outline.wkb))
    assert shapely.intersects(outline, cells[population.cells[::9] > 0]).all()


@pytest.mark.parametrize("seed", range(4))
def test_coverage_is_that_of_an_overlay(seed):
    rng = np.random.default_rng(seed)
    shape = blob(rng)
    x, y = np.sort(rng.uniform(2, 10, (2, 15)))
    cells = boxes(x, y)
    assert coverage(edges(shape), x, y) == pytest.approx(shapely.area(cells & shape) / shapely.area(cells), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_cells_and_polygons_give_the_share_inside(seed):
    rng = np.random.default_rng(seed)
    window = Window.polygon(blob(rng), start=0, end=1)
    values = rng.gamma(0.5, 100, (10, 10))
    share = shapely.area(boxes(np.arange(11.0), np.arange(11.0)) & window.outline)
    people = read_population(raster(values)[::-1], window)
    check(people, (values * share).sum())
    assert people.people == pytest.approx((values * share)[share > 0])
    frame = tracts(rng)
    people = read_population(frame, window)
    check(people, (frame["pop"] * frame.intersection(window.outline).area / frame.area).sum())
    assert said(people, f"{1 - people.total / frame['pop'].sum():.1%} of the population is outside")
    assert (people.owners[people.cells_of(people.x, people.y)] == np.arange(len(people.x))).mean() > 0.9


def test_a_raster_that_lines_up_keeps_its_cells():
    values = np.random.default_rng(0).random((600, 1000))
    assert read_population(raster(values), Window.box(3, 5, 33, 25)).cells == pytest.approx(values[5:25, 3:33])
    whole = read_population(raster(values), None)
    assert np.allclose(whole.cells, values.reshape(300, 2, 500, 2).sum(axis=(1, 3)))
    assert 30_000 < len(whole.x) <= 65_536
    assert whole.people @ whole.x == pytest.approx((values * (np.arange(1000) + 0.5)).sum())


@pytest.mark.parametrize(("crs", "size"), [(4326, 700), (3035, 700), (3035, 9)])
def test_an_even_density_stays_even(crs, size):
    corner, side = ((20, 50), 6) if crs == 4326 else ((5.0e6, 3.1e6), 6e5)
    source = raster(np.full((size, size), 7.0), *corner, side / size, crs=f"EPSG:{crs}", units="people/km²")
    window = Window.box(22.013, 51.507, 25.1, 54.2, 4326)
    people = read_population(source, window)
    check(people, 7 * km2(window.outline), rel=1e-4)
    rows, columns = people.cells.shape
    area = np.array(
        [km2(cell) for cell in boxes(np.array([0, 3.087 / columns]), np.linspace(51.507, 54.2, rows + 1))[:, 0]]
    )
    assert np.abs(people.cells / area[:, None] / 7 - 1).max() < 0.005


def test_a_projected_raster_puts_people_where_they_are():
    values = np.random.default_rng(0).gamma(0.3, 100, (30, 30))
    cells = boxes(3e5 + 1e3 * np.arange(31), 5e6 + 1e3 * np.arange(31))
    window = Window.box(12.5, 45.15, 12.7, 45.35, 4326)
    people = read_population(raster(values, 3e5, 5e6, 1e3, crs="EPSG:32633"), window)

    def inside(shape):
        return (values * shapely.area(cells & moved(shape, 4326, 32633, 0.001))).sum() / 1e6

    check(people, inside(window.outline))
    rows, columns = people.cells.shape
    corner = shapely.box(12.5, 45.15, 12.5 + 0.2 * 100 / columns, 45.15 + 0.2 * 150 / rows)
    assert people.cells[:150, :100].sum() == pytest.approx(inside(corner), rel=1e-3)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_world_raster_under_any_window(west):
    values = np.random.default_rng(0).random((18, 36))
    source = raster(np.roll(values, 18 * (west == 0), axis=1), west, -90, 10, crs="EPSG:4326")
    check(read_population(source, Window.globe()), values.sum())
    people = read_population(source, Window.box(160, 0, -170, 20, 4326))
    assert people.cells == pytest.approx(values[9:11, [34, 35, 0]])
    assert set(people.x) == {165, 175, 185}
    check(read_population(source, Window.box(-15, 0, 10, 20, 4326)), (values[9:11, 16:19] * [0.5, 1, 1]).sum())


@pytest.mark.parametrize(
    ("crs", "west", "south", "step", "window"),
    [
        ("EPSG:3857", -20037508.34, -20037508.34, 400750.1668, Window.box(170, -20, -170, 10, 4326)),
        ("ESRI:54009", -1.81e7, -1.81e7, 3.62e5, Window.box(170, -20, -170, 10, 4326)),
        ("EPSG:3413", -3e6, -3e6, 6e4, Window.box(-180, 75, 180, 90, 4326)),
        ("EPSG:32660", 4e5, 1e6, 1e4, Window.box(179, 10, -179, 12, 4326)),
    ],
)
def test_projections_across_the_seam_and_the_pole(crs, west, south, step, window):
    people = read_population(raster(np.ones((100, 100)), west, south, step, crs=crs), window, density=True)
    check(people, window.area, rel=0.01)
    assert (people.cells.max(axis=1) < 1.15 * people.cells.min(axis=1)).all()


def test_polygons_across_the_seam_with_projected_events():
    split = shapely.box(179, -18, 180, -17) | shapely.box(-180, -18, -179, -17)
    frame = geopandas.GeoDataFrame({"density": [3, 5]}, geometry=[split, shapely.box(-179, -18, -178, -17)], crs=4326)
    window = Window.box(3.25e6, -1.97e6, 3.55e6, -1.9e6, 3832)
    outline = moved(window.geometry, 3832, "+proj=longlat +datum=WGS84 +lon_wrap=180", 1000)
    total = 3 * km2(outline & shapely.box(179, -18, 181, -17)) + 5 * km2(outline & shapely.box(181, -18, 182, -17))
    check(read_population(frame, window), total, rel=1e-4)
    check(read_population(frame.to_crs(32760), window), total, rel=2e-3)
    check(read_population(frame, None), 11 * km2(shapely.box(0, -18, 1, -17)), rel=1e-4)


def test_a_tiny_polygon_goes_to_the_cell_of_its_middle():
    frame = geopandas.GeoDataFrame({"n": [9, 1]}, geometry=[shapely.box(2, 3, 2.001, 3.001), shapely.box(5, 5, 9, 9)])
    people = read_population(frame, SQUARE)
    assert people.cells[people.cells_of(np.array([2.0005]), np.array([3.0005]))] == [9]
    assert said(people, "no data for 84%")


def test_points_keep_their_places_and_own_the_ground_near_them():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(80), "x": rng.uniform(0, 4, 80), "y": rng.uniform(0, 10.5, 80), "pop": 5, "z": 1})
    people = read_population(frame, SQUARE)
    inside = frame[frame.y <= 10]
    check(people, 5 * len(inside))
    assert (people.x == inside.x).all()
    row, column = np.nonzero(people.owners[::8, ::8] >= 0)
    x, y = (np.array([column, row]) * 8 + 0.5) * 10 / 512
    assert (
        people.owners[row * 8, column * 8] == np.hypot(x[:, None] - people.x, y[:, None] - people.y).argmin(1)
    ).all()
    assert (people.owners[:, :200] >= 0).mean() > 0.9
    assert not people.cells[:, 350:].any()
    strays = pd.DataFrame({"x": [people.x[people.y.argmax()], 2], "y": [10.01, 40], "pop": [77, 1]})
    assert said(read_population(pd.concat([inside, strays]), SQUARE), "1 of the population's points, with 77 people")
    check(read_population(frame, None), 400)
    assert read_population(pd.concat([frame, frame]), SQUARE).people.tolist() == [10] * len(inside)


def test_points_leave_no_shards_between_them_but_do_not_claim_a_lake():
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 3000))
    ashore = np.hypot(x - 3, y - 3) > 2
    owned = read_population(pd.DataFrame({"x": x, "y": y, "pop": 5})[ashore], SQUARE).owners >= 0
    assert owned[280:490, 20:490].all()
    assert not owned[130:180, 130:180].any()


def test_the_points_of_a_multipoint_share_its_people():
    frame = geopandas.GeoDataFrame(
        {"pop": [10, 7]}, geometry=[shapely.MultiPoint([(1, 2), (3, 4)]), shapely.Point(5, 7)]
    )
    assert read_population(frame, SQUARE).people.tolist() == [5, 5, 7]


def test_controls():
    controls = Events([1, 2, 18], [1, 3, 9], count=[1, 4, 2])
    people = read_population(controls, SQUARE)
    assert (people.kind, people.people.tolist(), people.cells.max()) == ("controls", [1, 4], 4)
    frame = pd.DataFrame({"x": [1, 2], "y": [1, 3], "id": [7, 9]})
    assert said(read_population(frame, SQUARE), "one control")
    assert read_population(frame.assign(a=3), SQUARE).total == 6
    assert read_population(frame.assign(a=3), SQUARE, column="none").total == 2


@pytest.mark.parametrize("kind", ["raster", "polygons", "points"])
def test_the_parts_of_a_population_add_up(kind):
    rng = np.random.default_rng(1)
    frame = tracts(rng)
    sources = {"raster": raster(rng.random((10, 10))), "polygons": frame, "points": frame.set_geometry(frame.centroid)}
    whole = read_population(sources[kind], SQUARE)
    assert read_population(whole, SQUARE.during(0, 1)) is whole
    shape = blob(rng)
    first, second = (read_population(whole, Window.polygon(part)) for part in (shape, SQUARE.outline - shape))
    check(first, read_population(sources[kind], Window.polygon(shape)).total, rel=2e-3)
    check(second, whole.total - first.total)
    with pytest.raises(InputError, match="no population inside"):
        read_population(whole, Window.box(20, 20, 30, 30))


def test_a_world_population_is_cut_across_the_seam():
    values = np.random.default_rng(0).random((18, 36))
    world = read_population(raster(values, -180, -90, 10, crs="EPSG:4326"), None)
    part = read_population(world, Window.box(160, 0, -170, 20, 4326))
    check(part, values[9:11, [34, 35, 0]].sum())
    assert set(part.x) == {165, 175, 185}


@pytest.mark.parametrize(
    ("name", "units", "density", "factor"),
    [
        ("pop", "", None, None),
        ("pop", "", True, 1),
        ("pop_density", "", None, 1),
        ("pop_density", "", False, None),
        ("pop_density", "people per pixel", None, None),
        ("pop", "persons km-2", None, 1),
        ("pop", "people/ha", None, 100),
        ("pop_per_sq_mi", "", None, 0.386102),
    ],
)
def test_counts_and_densities(name, units, density, factor):
    people = read_population(raster(np.ones((2, 2)), 5, 50, name=name, units=units, crs=4326), None, density=density)
    assert people.total == pytest.approx(factor * km2(shapely.box(5, 50, 7, 52)) if factor else 4, rel=1e-5)
    assert said(people, "--population-density") == (density is None and "pixel" not in units)


def test_files_of_a_grid_agree(tmp_path):
    pytest.importorskip("rioxarray")
    source = raster(np.random.default_rng(0).integers(1, 99, (6, 8)).astype(float), -0.5, -0.5)
    source.to_netcdf(tmp_path / "a.nc", engine="scipy")
    source[::-1].rio.to_raster(tmp_path / "a.tif")
    source.to_dataframe().to_csv(tmp_path / "a.csv")
    for name in ("a.nc", "a.tif", "a.csv"):
        assert (read_population(tmp_path / name, Window.box(-0.5, -0.5, 7.5, 5.5)).cells == source.to_numpy()).all()


def test_an_upload_reads_nothing_beside_it(tmp_path):
    from PIL import Image

    pytest.importorskip("rioxarray")
    Image.fromarray(np.ones((4, 4), np.float32)).save(tmp_path / "a.tif")
    (tmp_path / "a.tfw").write_text("1\n0\n0\n-1\n10.5\n53.5\n")
    arguments = [("a.tif", tmp_path / "a.tif")], Window.box(10, 50, 14, 54, 4326), ReadOptions(uploaded=True)
    with pytest.raises(InputError, match="does not say where"):
        read_population_files(*arguments)
    check(read_population_files(*arguments, beside={"a.tfw": tmp_path / "a.tfw"}), 16)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pop": [1, -2]}, "row 2 .* is negative"),
        ({"pop": [1, np.inf]}, "is infinite"),
        ({"pop": ["1", "many"]}, "is not a number"),
        ({"pop": [np.nan, np.nan]}, "is empty"),
        ({"pop": [0, 0]}, "no population inside"),
        ({"a": [1, 2], "b": [3, 4]}, "Choose one with --population-column"),
        ({"density": [1, 2]}, "no area"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(InputError, match=message):
        read_population(pd.DataFrame({"x": [1, 2], "y": [1, 3]} | columns), SQUARE)


def test_missing_and_bad_cells():
    assert said(read_population(pd.DataFrame({"x": [1, 2], "y": [1, 3], "pop": [1, None]}), SQUARE), "empty in 1 of 2")
    values = np.ones((10, 10))
    values[:5] = np.nan
    assert said(read_population(raster(values), SQUARE), "no data for 50%")
    with pytest.raises(InputError, match="such as -9999"):
        read_population(raster(np.nan_to_num(values, nan=-9999)), SQUARE)
    with pytest.raises(InputError, match="no population inside"):
        read_population(raster(values, west=50), SQUARE)


def test_the_page_names_its_controls():
    text = for_page("--population, --population-column or --population-density.")
    assert text == "“Population”, “Population column” or “Values are densities”."


def test_the_outbreak_has_its_two_stories():
    cases, population = outbreak()
    assert (example("outbreak").x == cases.x).all()
    check(people := read_population(population, cases.window), 400_000)
    late = cases.t >= np.datetime64("2024-12-11")

    def risk(x, y, during, share):
        expected = people.people[np.hypot(people.x - x, people.y - y) < 4].sum() / people.total * len(cases) * share
        return (during & (np.hypot(cases.x - x, cases.y - y) < 4)).sum() / expected

    assert risk(22, 38, ~late, 710 / 731) < 1 < 1.8 < risk(55, 19, ~late, 710 / 731)
    assert risk(63, 45, ~late, 710 / 731) < 1 < 4 < risk(63, 45, late, 21 / 731)
