import json
import pickle
import shutil
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from flagfall.errors import InputError
from flagfall.geo import ZoneMap, distance_km
from flagfall.geo.datums import to_wgs84
from flagfall.geo.zones import build_atlas
from flagfall.study.sections.inputs import Limits, Zones

from support.logs import settings_of


def square(x, y=0, size=1):
    return shapely.box(10 + x / 100, y / 100, 10 + (x + size) / 100, (y + size) / 100)


def atlas_of(folder, features, **zones):
    path = folder / "Ann's! [map]*.geojson"
    collection = [
        {"type": "Feature", "properties": about, "geometry": shape and shapely.geometry.mapping(shape)}
        for about, shape in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": collection}))
    return build_atlas(path, Zones(**zones), Limits())


def slowly(shapes, lon, lat):
    inside = np.array([shapely.intersects(shape, shapely.points(lon, lat)) for shape in shapes])
    return np.where(inside.any(axis=0), inside.argmax(axis=0), -1)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_raster_agrees_with_the_exact_test(seed):
    rng = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.random((12, 2)))))
    lake, islet = shapely.Point(0.5, 0.5).buffer(0.1), shapely.Point(0.5, 0.5).buffer(1e-5)
    shapes = [shape for cell in cells[2:] if not (shape := cell.difference(lake)).is_empty] + [islet]
    corners = shapely.get_coordinates(shapely.segmentize(shapes, 0.05))
    near = corners + rng.normal(0, 1e-3, corners.shape)
    lon, lat = np.concatenate([rng.uniform(-2, 3, (3000, 2)), corners, near, [[0.5, 0.5]]]).T
    lookup = ZoneMap(tuple(map(str, range(len(shapes)))), tuple(shapely.to_wkb(shapes)))
    assert np.array_equal(lookup.locate(lon, lat), slowly(shapes, lon, lat))


def test_zones_borders_and_depots(tmp_path):
    features = [({"name": "=1+1"}, square(0)), ({"name": "<b>Bay</b>"}, square(1.001)), ({"name": "Isle"}, square(5))]
    extra = [{"name": "Airport", "box": [10.0, 0.0, 10.005, 0.01]}]
    depots = [{"name": "Yard", "polygon": [[10.05, 0], [10.06, 0], [10.05, 0.01]]}]
    atlas = atlas_of(
        tmp_path, [*features, ({"name": None}, square(9))], extra=extra, depots=depots, queue=["airport", "X"]
    )
    assert atlas.zones.select("zone", "is_queue").rows() == [
        ("<b>Bay</b>", False),
        ("=1+1", False),
        ("Airport", True),
        ("Isle", False),
    ]
    assert atlas.zones["area_km2"].to_list() == pytest.approx([1.2364, 0.6182, 0.6182, 1.2364], rel=1e-3)
    pairs = {("=1+1", "Airport"), ("=1+1", "<b>Bay</b>"), ("Isle", "<b>Bay</b>")}
    assert set(atlas.borders.rows()) == pairs | {pair[::-1] for pair in pairs}
    assert "1 of 4 shapes" in atlas.remarks[0] and "names X" in atlas.remarks[1]

    lookup = pickle.loads(pickle.dumps(ZoneMap.from_table(atlas.zones, atlas.depots)))
    lon, lat = [10.001, 10.051, 10.059, 10.03, np.nan, 1e300], [0.005] * 6
    assert lookup.name(lon, lat).to_list() == ["Airport", "Isle", "Isle", None, None, None]
    assert lookup.in_depot(lon, lat).tolist() == [False, True, False, False, False, False]
    assert not len(lookup.locate([], []))


def test_shapes_with_one_id_are_one_zone_and_invalid_ones_are_repaired(tmp_path):
    bow_tie = shapely.Polygon([(10.03, 0), (10.04, 0.01), (10.04, 0), (10.03, 0.01)])
    features = [
        ({"name": "A", "n": 1}, square(0)),
        ({"name": "A", "n": 1}, square(1)),
        ({"name": "A", "n": 2}, bow_tie),
    ]
    zones = atlas_of(tmp_path, features, id_field="N").zones
    assert zones.select("zone", "zone_id").rows() == [("A (1)", "1"), ("A (2)", "2")]
    assert zones["area_km2"].to_list() == pytest.approx([2.4728, 0.6182], rel=1e-3)


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (({"label": "A"}, square(0)), "no attribute 'name'; it has label"),
        (({"name": "A"}, shapely.Point(10, 0)), "no polygons"),
        (({"name": "A"}, shapely.box(20000, 30000, 21000, 31000)), "zones.crs"),
    ],
)
def test_an_unusable_map_says_why(tmp_path, feature, message):
    with pytest.raises(InputError, match=message):
        atlas_of(tmp_path, [feature])


def test_a_half_copied_map_stops(tmp_path):
    (path := tmp_path / "zones.geojson").write_text('{"type": "FeatureCollection", "features": [{"ty')
    with pytest.raises(InputError, match="cannot be read as a map"):
        build_atlas(path, Zones(), Limits())


def test_a_feature_that_the_library_would_pass_over_stops(tmp_path):
    atlas_of(tmp_path, [({"name": str(k)}, square(k)) for k in range(3)])
    (path := next(tmp_path.iterdir())).write_text(path.read_text().replace('"Feature"', '"feature "', 1))
    with pytest.raises(InputError, match="only 2 of its 3 features"):
        build_atlas(path, Zones(), Limits())


def test_distance():
    assert distance_km(0, 0, [0, 90, 0], [1, 0, 0]) == pytest.approx([111.195, 10007.56, 0], abs=0.01)


def test_new_york_zones_from_their_archive(tmp_path, shared_data):
    with zipfile.ZipFile(path := tmp_path / "taxi_zones.zip", "w") as archive:
        for part in (shared_data / "nyc").glob("taxi_zones.*"):
            archive.write(part, f"taxi_zones/{part.name}")
    atlas = build_atlas(path, settings_of("nyc-tlc").zones, Limits())
    assert atlas.zones.height == 260
    assert sorted(atlas.zones.filter("is_queue")["zone_id"]) == ["1", "132", "138"]
    assert ZoneMap.from_table(atlas.zones).name([-73.7781], [40.6413]).item() == "JFK Airport"


def test_a_shapefile_without_its_parts_stops(tmp_path, shared_data):
    shutil.copy(shared_data / "nyc/taxi_zones.shp", tmp_path)
    with pytest.raises(InputError, match=r"\.shx and \.dbf"):
        build_atlas(tmp_path / "taxi_zones.shp", settings_of("nyc-tlc").zones, Limits())


@pytest.mark.parametrize("inner", ["Aa", "Zz"])
def test_a_zone_within_another_keeps_its_positions_whatever_its_name(tmp_path, inner):
    atlas = atlas_of(tmp_path, [({"name": "Town"}, square(0, size=3)), ({"name": inner}, square(1, 1))])
    assert ZoneMap.from_table(atlas.zones).name([10.015, 10.005], [0.015] * 2).to_list() == [inner, "Town"]
    assert atlas.zones["area_km2"].sum() == pytest.approx(9 * 1.2364, rel=1e-3)
    assert f"{inner} from Town" in atlas.remarks[0]


def test_too_many_zones_are_refused(tmp_path):
    atlas_of(tmp_path, [({"name": str(k)}, square(k)) for k in range(3)])
    with pytest.raises(InputError, match=r"3 zones.*limits\.zones"):
        build_atlas(next(tmp_path.iterdir()), Zones(), Limits(zones=2))


@pytest.mark.parametrize("suffix", ["geojson", "shp"])
def test_a_map_is_read_in_the_studys_encoding(tmp_path, suffix):
    path, names = tmp_path / f"zones.{suffix}", np.array(["Łódź"], object)
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326", "encoding": "cp1250" if suffix == "shp" else "utf-8"}
    pyogrio.raw.write(path, shapely.to_wkb([square(0)]), [names], ["name"], **options)
    assert build_atlas(path, Zones(), Limits()).zones["zone"].item() == "Łódź"  # a .cpg goes before the setting
    if suffix == "shp":
        path.with_suffix(".cpg").unlink()
    else:
        path.write_bytes(path.read_text("utf-8").encode("cp1250"))
    assert build_atlas(path, Zones(), Limits(), "cp1250").zones["zone"].item() == "Łódź"
    assert build_atlas(path, Zones(encoding="cp1250"), Limits(), "gbk").zones["zone"].item() == "Łódź"
    with pytest.raises(InputError, match=r"not utf-8 text.*inputs\.encoding"):
        build_atlas(path, Zones(), Limits())


@pytest.mark.parametrize(
    ("crs", "given", "true"),
    [
        ("GCJ-02", (116.404, 39.915), (116.397756, 39.913596)),
        ("BD-09", (116.410369, 39.921337), (116.397756, 39.913596)),
        ("EPSG:3414", (28001.642, 38744.572), (103.833333, 1.366667)),  # the origin of Singapore's grid
    ],
)
def test_positions_in_other_systems(crs, given, true):
    assert np.ravel(to_wgs84(*np.array(given)[:, None], crs)) == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_threads_can_share_a_map_whose_small_zones_were_never_queried(seed):
    """GEOS indexes a prepared polygon on its first queries, and two threads that do so at once crash the process."""
    centres = np.random.default_rng(seed).uniform(0, 1, (150, 2))
    shapes = shapely.buffer(shapely.points(centres), 2e-4, quad_segs=1500)
    zones = ZoneMap(tuple(map(str, range(150))), tuple(shapely.to_wkb(shapes)))
    zones.locate([5.0], [5.0])
    lon, lat = np.repeat(centres, 20, axis=0).T
    together = threading.Barrier(4)

    def locate(_):
        together.wait()
        return zones.locate(lon, lat).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(locate, range(4))) == [np.repeat(np.arange(150), 20).tolist()] * 4
