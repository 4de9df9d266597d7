"""Files of outlines: every format gives the same neighbours and the same places on the earth."""

import sqlite3
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import zoo
from tests.io.geography.test_graph_guards import read
from zoo.io.geography import geometry
from zoo.models import lookup
from zoo.workflow.inputs.request import gather

IDS = ["Évora", "Beja", "Faro", "Açores"]
BOXES = [shapely.box(-8, y, -7, y + 1) for y in (39, 38, 37, 35)]
FRAME = geopandas.GeoDataFrame({"rank": [4, 3, 2, 1], "district": IDS}, geometry=BOXES, crs=4326)
EDGES = [("Beja", "Faro"), ("Beja", "Évora")]


def saved(folder, name, frame=FRAME, **settings):
    frame.to_file(folder / name, **settings)
    return folder / name


def zipped(folder, pattern="a.*"):
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in folder.glob(pattern):
            archive.write(part, f"maps/{part.name.upper()}")
            archive.writestr(f"__MACOSX/maps/._{part.name}", "resource fork")
    return folder / "all.zip"


def shapes_of(dataset):
    return [geometry.unpacked(dataset.geography["shapes"][own]) for own in IDS]


@pytest.mark.parametrize("crs", [4326, 3763])
@pytest.mark.parametrize("kind", ["a.shp", "a.gpkg", "a.geojson", "zip", "object"])
def test_every_format_and_projection(kind, crs, tmp_path):
    source = FRAME.to_crs(crs)
    if kind != "object":
        source = saved(tmp_path, "a.shp" if kind == "zip" else kind, source)
    dataset = read(IDS, adjacency=zipped(tmp_path) if kind == "zip" else source)
    assert dataset.edges == EDGES and dataset.geography["degrees"] and not dataset.warnings
    assert shapely.hausdorff_distance(shapes_of(dataset), BOXES).max() < 1e-7  # a centimetre


@pytest.mark.parametrize(("crs", "degrees"), [(4326, True), (3763, False)])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_with_no_prj_or_cpg(crs, degrees, encoding, tmp_path):
    file = saved(tmp_path, "a.shp", FRAME.to_crs(crs), encoding=encoding)
    for ending in (".prj", ".cpg"):
        file.with_suffix(ending).unlink()
    dataset = read(IDS, adjacency=file)
    assert dataset.edges == EDGES and dataset.geography["degrees"] == degrees
    assert any("names no projection" in note for note in dataset.notes)
    assert shapely.equals(shapes_of(dataset), FRAME.to_crs(crs).geometry.values).all()


def test_metres_that_are_marked_as_degrees_are_warned_of():
    dataset = read(IDS, adjacency=FRAME.to_crs(3763).set_crs(4326, allow_override=True))
    assert "its coordinates are out of range" in dataset.warnings[0] and not dataset.geography["degrees"]


def test_the_layer_is_found_by_its_ids(tmp_path):
    saved(tmp_path, "a.gpkg", FRAME.set_geometry(shapely.centroid(BOXES), crs=4326), layer="towns")
    saved(tmp_path, "a.gpkg", pd.concat([FRAME, FRAME]), layer="parishes")
    file = saved(tmp_path, "a.gpkg", layer="districts")
    assert any("the layer districts of a.gpkg" in note for note in read(IDS, adjacency=file).notes)
    with pytest.raises(zoo.InputError, match="in each of the layer districts"):
        read(IDS, adjacency=saved(tmp_path, "a.gpkg", layer="again"))


@pytest.mark.parametrize("part", ["a.shp", "a.shx", "a.dbf", "a.prj", "a.gpkg", "all.zip"])
@pytest.mark.parametrize(
    "harm", [lambda raw: raw[: len(raw) * 2 // 3], lambda raw: b"<html>" * 40], ids=["cut", "other"]
)
def test_a_damaged_file_is_one_error(part, harm, tmp_path, capfd):
    file = saved(tmp_path, "a.gpkg" if part == "a.gpkg" else "a.shp")
    file = zipped(tmp_path) if part == "all.zip" else file
    (tmp_path / part).write_bytes(harm((tmp_path / part).read_bytes()))
    with pytest.raises(zoo.InputError, match=rf"{file.name} is damaged|projection of a.shp") as error:
        read(IDS, adjacency=file)
    assert "layer." not in str(error.value) and not capfd.readouterr().err


def test_files_that_are_not_outlines(tmp_path):
    file = saved(tmp_path, "a.shp")
    with pytest.raises(zoo.InputError, match="no shapefile or GeoPackage in it"):
        read(IDS, adjacency=zipped(tmp_path, "*.dbf"))
    file.with_suffix(".dbf").unlink()
    with pytest.raises(zoo.InputError, match=r"whose \.dbf cannot be found"):
        read(IDS, adjacency=file)
    with pytest.raises(zoo.InputError, match="only polygons"):
        read(IDS, adjacency=saved(tmp_path, "b.shp", FRAME.set_geometry(shapely.centroid(BOXES), crs=4326)))
    sqlite3.connect(tmp_path / "c.db").execute("create table t (a)").connection.close()
    with pytest.raises(zoo.InputError, match=r"c\.db"):
        read(IDS, adjacency=tmp_path / "c.db")
    with pytest.raises(zoo.InputError, match="no polygons in the outlines"):
        read(IDS, adjacency=EDGES, outlines=EDGES)


def test_outlines_draw_and_do_not_decide_the_neighbours():
    ring = list(zip(IDS, IDS[1:] + IDS[:1], strict=True))
    dataset = read(IDS, adjacency=ring, outlines=FRAME.iloc[:3])
    assert len(dataset.edges) == 4 and list(dataset.outlines) == IDS[:3]
    assert any("no outline for 1 area: Açores" in note for note in dataset.notes)
    with pytest.raises(zoo.InputError, match="the file of --outlines too"):
        read(IDS, outlines=FRAME)


def test_serial_numbers_are_not_matched_to_other_codes():
    """Counties counted off from 1, and a file whose codes are the odd numbers."""
    names, boxes = [f"county {k}" for k in range(10)], [shapely.box(k, 0, k + 1, 1) for k in range(10)]
    frame = geopandas.GeoDataFrame({"code": np.arange(1, 20, 2), "NAME": names}, geometry=boxes)
    with pytest.raises(zoo.InputError, match="No property holds"):
        read(range(1, 11), adjacency=frame.set_index("code"), where="area=1,3,5")
    data = pd.DataFrame({"area": range(1, 11), "label": names, "cases": 9, "population": 99})
    data = pd.concat([data.assign(year=1), data.assign(year=2)])
    frame["OBJECTID"] = [3, 1, 4, 10, 5, 9, 2, 6, 8, 7]
    dataset = gather(lookup("hiv-svar"), data, {"unit": "area", "adjacency": frame}).dataset
    assert {tuple(sorted(map(int, pair))) for pair in dataset.edges} == {(k, k + 1) for k in range(1, 10)}
    assert any("matched by NAME, to the data's label" in note for note in dataset.notes)
    assert dataset.geography["names"]["1"] == "county 0"


def test_a_shape_across_the_date_line_is_cut_there():
    shape = shapely.from_geojson(geometry.as_geojson(shapely.box(-182, 50, -179, 51), degrees=True))
    assert sorted(part.bounds for part in shape.geoms) == [(-180, 50, -179, 51), (178, 50, 180, 51)]
    fiji = geopandas.GeoSeries([shapely.box(179, -17, 181, -16)], crs=4326).to_crs(3460)
    [moved], _ = geometry.located(np.array(fiji), fiji.crs, "fiji", [], [])
    assert shapely.from_geojson(geometry.as_geojson(moved, degrees=True)).area == pytest.approx(2)


@pytest.mark.parametrize("unit", ["NAME", "county"])
def test_ohio(unit, real_data):
    keywords = {"unit": unit, "response": "y", "exposure": "n", "where": ["gender=1", "race=1"]}
    keywords["adjacency"] = real_data / "areas/fe_2007_39_county.shp"
    assert len(gather(lookup("hiv-svar"), real_data / "areas/ohio_lung_cancer.csv", keywords).dataset.edges) == 231
