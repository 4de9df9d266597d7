"""Files and objects that hold polygons with properties: GeoJSON, shapefiles, GeoPackages and GeoDataFrames."""

import io
import itertools
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import text
from zoo.io.tables.table import as_text

_SHAPEFILE, _GEOPACKAGE, _ZIP = b"\x00\x00\x27\x0a", b"SQLite format 3\x00", b"PK\x03\x04"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


class Layer(NamedTuple):
    name: str
    columns: dict[str, list[str]]  # each property's values, as text
    geometries: list[Any]  # as GeoJSON or Shapely has them
    crs: Any = None  # anything that PROJ reads
    own_ids: bool = False  # `id` is that of the features themselves, which is often just the row's number


def of_geojson(content: Mapping[str, Any], name: str, crs: Any = None) -> Layer:
    try:
        if content.get("type") != "FeatureCollection" or not content["features"]:
            raise ValueError(f"it must be a FeatureCollection with features, not a {content.get('type')}")
        features = content["features"]
        own = [dict(feature.get("properties") or {}) for feature in features]
        columns = {key: [as_text(each.get(key)) for each in own] for key in dict.fromkeys(itertools.chain(*own))}
        own_ids = "id" not in columns
        columns.setdefault("id", [as_text(feature.get("id")) for feature in features])
        crs = crs or (content.get("crs") or {}).get("properties", {}).get("name")
        return Layer(name, columns, [feature["geometry"] for feature in features], crs, own_ids)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} cannot be read as GeoJSON: {error}.") from None


def _beside(path: Path) -> dict[str, Path]:
    """The parts of a shapefile, by ending."""
    found = {end: [path.with_suffix(spelled) for spelled in (end, end.upper())] for end in _PARTS}
    return {end: own for end, both in found.items() for own in both[::-1] if own.is_file()}


def read_layers(path: Path, raw: bytes, encoding: str | None) -> list[Layer]:
    """Those of a shapefile, a GeoPackage or a zip file of them. Any other kind of file has none."""
    name, ending = path.name, path.suffix.casefold()
    if raw.startswith(_GEOPACKAGE) or ending == ".gpkg":
        return _geopackage(raw, name)
    if raw.startswith(_ZIP) or ending == ".zip":
        return _zipped(raw, name, encoding)
    if ending in _PARTS or raw.startswith(_SHAPEFILE):
        parts = {end: text.read_bytes(own) for end, own in _beside(path).items()}
        return _shapefile(parts if ending in _PARTS else parts | {".shp": raw}, name, encoding)
    return []


def _zipped(raw: bytes, name: str, encoding: str | None) -> list[Layer]:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return []
            members = {PurePosixPath(own.filename): own for own in archive.infolist() if "__MACOSX" not in own.filename}
            members = {path: own for path, own in members.items() if path.suffix.casefold() in (*_PARTS, ".gpkg")}
            limits.require_unpacked(sum(own.file_size for own in members.values()), name)
            files = dict[PurePosixPath, dict[str, bytes]]()
            for path, own in members.items():
                files.setdefault(path.with_suffix(""), {})[path.suffix.casefold()] = archive.read(own)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError) as error:
        raise _damaged(name, error) from None
    layers = list[Layer]()
    for stem, parts in files.items():
        layers += _geopackage(parts[".gpkg"], f"{stem}.gpkg in {name}") if ".gpkg" in parts else []
        layers += _shapefile(parts, f"{stem}.shp in {name}", encoding) if ".shp" in parts else []
    if not layers:
        raise InputError(f"{name} is a zip file with no shapefile or GeoPackage in it. Unpack it, and give one file.")
    return layers


def _damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is damaged: {str(cause).rstrip('.')}. Copy or export it again.")


def _shapefile(parts: dict[str, bytes], name: str, encoding: str | None) -> list[Layer]:
    if lacking := [end for end in _PARTS[:3] if end not in parts]:
        raise InputError(
            f"{name} is part of a shapefile whose {' and '.join(lacking)} cannot be found. Keep its .shp, .shx and "
            ".dbf together, under one name."
        )
    # GDAL reads what is left of a file that was cut short, and takes the rest for empty shapes.
    for end in (".shp", ".shx"):
        if not parts[end].startswith(_SHAPEFILE) or len(parts[end]) < max(100, 2 * int.from_bytes(parts[end][24:28])):
            raise _damaged(name, f"its {end} is cut short, or is another kind of file")
    rows, start, width = (int.from_bytes(parts[".dbf"][a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
    if rows != (len(parts[".shx"]) - 100) // 8 or len(parts[".dbf"]) < start + rows * width:
        raise _damaged(name, "its .dbf does not have a row for each shape")
    if ".cpg" not in parts and encoding is None and _is_utf8(parts[".dbf"][start : start + rows * width]):
        encoding = "utf-8"
    [layer] = _through_gdal({end: parts[end] for end in _PARTS if end in parts and end != ".prj"}, name, encoding)
    return [layer._replace(crs=parts.get(".prj", b"").decode("utf-8-sig", "replace").strip() or None)]


def _is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


def _geopackage(raw: bytes, name: str) -> list[Layer]:
    if not raw.startswith(_GEOPACKAGE):
        raise _damaged(name, "it does not begin as a GeoPackage does")
    if not (layers := _through_gdal({".gpkg": raw}, name, None)):
        raise InputError(f"{name} has no layer of shapes. Give a file of the areas' polygons.")
    return layers


def _through_gdal(parts: dict[str, bytes], name: str, encoding: str | None) -> list[Layer]:
    """GDAL gets a copy under a plain name: it takes some names for addresses, and writes beside a database."""
    import pyogrio  # slow to import
    import shapely

    layers = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        files = [Path(folder, f"layer{end}") for end in parts]
        for file in files:
            file.write_bytes(parts[file.suffix])
        try:
            spatial = [own for own, kind in pyogrio.list_layers(files[0]) if kind or ".shp" in parts]
            for own in spatial:
                about, _, shapes, values = pyogrio.raw.read(files[0], layer=own, encoding=encoding, force_2d=True)
                columns = {key: list(map(as_text, v.tolist())) for key, v in zip(about["fields"], values, strict=True)}
                if key := pyogrio.read_info(files[0], layer=own)["fid_column"]:
                    fids = pyogrio.raw.read(files[0], layer=own, columns=[], read_geometry=False, return_fids=True)[1]
                    columns |= {} if key.casefold() == "fid" else {key: list(map(str, fids))}
                with_layer = f"the layer {own} of {name}" if len(spatial) > 1 else name
                geometries = [] if shapes is None else list(shapely.from_wkb(shapes, on_invalid="fix"))
                layers.append(Layer(with_layer, columns, geometries, about["crs"]))
        except UnicodeError:
            raise InputError(f"The text in {name} is not in the encoding expected. Give --encoding.") from None
        except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(str(files[0]), name).partition("; It might help")[0]
            raise _damaged(name, cause) from None
    return layers
