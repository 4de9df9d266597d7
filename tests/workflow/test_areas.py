"""areas.geojson, as GDAL reads it, and who may replace it."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import zoo
from tests.helpers import SHORT
from zoo.io import bundled
from zoo.io.geography import geometry

IDS, NAMES = ["007", "008", "009", "010"], ["</title><b>", '=1+"1"', "Ñuble", "Far"]
BOXES = [shapely.box(-3, y, -2, y + 1, ccw=False) for y in (52, 53, 54, 56)]
FRAME = geopandas.GeoDataFrame({"code": IDS, "name": NAMES}, geometry=BOXES, crs=4326).to_crs(3035)
DATA = pd.DataFrame({"area": np.repeat(IDS, 3), "year": [8, 9, 10] * 4, "cases": np.arange(12) + 9, "population": 1000})


@pytest.fixture(scope="module")
def fit():
    return zoo.fit("hiv-mixed", DATA.iloc[:-1], adjacency=FRAME, likelihood="poisson", **SHORT)


def test_it_has_the_true_shapes_and_the_last_cells(fit, tmp_path):
    areas = geopandas.read_file(file := fit.save(tmp_path / "a") / "areas.geojson")
    assert areas.crs == "EPSG:4326" and list(areas["unit"]) == IDS and list(areas["name"]) == NAMES
    assert shapely.hausdorff_distance(areas.geometry.values, BOXES).max() < 1e-7
    assert all(shape.geoms[0].exterior.is_ccw for shape in areas.geometry) and "crs" not in json.loads(
        file.read_bytes()
    )
    cells, columns = pd.read_csv(tmp_path / "a/cells.csv").query("time == 10"), ["rate", "rate_lower", "rate_upper"]
    np.testing.assert_allclose(areas[columns][:3], cells[columns], rtol=1e-12)
    assert areas[columns].iloc[3].isna().all()
    assert (zoo.load(tmp_path / "a").save(tmp_path / "b") / "areas.geojson").read_bytes() == file.read_bytes()


def test_names_stay_text_on_the_map(fit, tmp_path):
    page = fit.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<title>&lt;/title&gt;&lt;b&gt;: " in page and NAMES[0] not in page


def test_only_its_own_file_is_replaced_or_removed(fit, tmp_path):
    (file := tmp_path / "areas.geojson").write_text("mine")
    with pytest.raises(zoo.InputError, match="did not write it"):
        fit.save(tmp_path, force=True)
    assert file.read_text() == "mine" and not (tmp_path / "posterior.nc").exists()
    file.unlink()
    fit.save(tmp_path)
    settings = {"likelihood": "poisson", "out": tmp_path} | SHORT
    with pytest.raises(zoo.InputError, match="is an input"):
        zoo.fit("hiv-mixed", DATA, adjacency=file, force=True, **settings)
    with pytest.raises(zoo.InputError, match="differs in --outlines"):
        zoo.fit("hiv-mixed", DATA.iloc[:-1], adjacency=FRAME, outlines=FRAME.iloc[:3], resume=True, **settings)
    zoo.fit("hiv-mixed", DATA, adjacency=[IDS[:2], IDS[2:]], force=True, **settings)
    assert not file.exists()


def test_with_no_cells_it_has_what_the_maps_show(tmp_path):
    unknown = FRAME.set_crs(None, allow_override=True)
    fit = zoo.fit("poisson-panel", DATA, unit="area", response="cases", outlines=unknown, out=tmp_path, **SHORT)
    areas = geopandas.read_file(tmp_path / "areas.geojson")
    assert not areas.crs.is_geographic and shapely.equals(areas.geometry.values, unknown.geometry.values).all()
    median = np.exp(fit.idata["posterior"]["unit_effect"].median(("chain", "draw")))
    np.testing.assert_allclose(areas["rate_relative_to_the_average_unit"], median, rtol=1e-12)


def test_every_bundled_county_is_a_valid_shape():
    outlines = bundled.county_outlines(sorted({a for a, _ in bundled.county_pairs()}))
    assert geometry.as_geojson(geometry.of_rings(outlines.pop("51610")), True) == "null"  # simplified to a line
    shapes = shapely.from_geojson([geometry.as_geojson(geometry.of_rings(own), True) for own in outlines.values()])
    assert shapely.is_valid(shapes).all() and np.abs(shapely.total_bounds(shapes)).max() <= 180
    roanoke = {fips: shape for fips, shape in zip(outlines, shapes, strict=True) if fips in ("51161", "51770")}
    assert not roanoke["51161"].contains(roanoke["51770"].centroid)  # the city is a hole in its county
