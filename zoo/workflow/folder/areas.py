"""`areas.geojson`: each area's outline, with its estimates as flat properties."""

import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.io import bundled
from zoo.io.geography import states
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order

if TYPE_CHECKING:
    from zoo.workflow.run import Run

OPENING = '{"type":"FeatureCollection","name":"areas","generator":"pymc-zoo",'
# Without it, GIS programs take any numbers for degrees.
_NO_PROJECTION = {"type": "name", "properties": {"name": 'LOCAL_CS["Unknown",UNIT["unknown",1]]'}}


def has_shapes(dataset: Dataset) -> bool:
    return dataset.us_counties or dataset.us_states or dataset.geography is not None


def _of_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Those of the last period."""
    if "time" in cells and cells["time"].nunique() > 1:
        numbers, labels = pd.to_numeric(cells["time"], errors="coerce"), cells["time"].astype(str)
        cells = cells[numbers == numbers.max() if numbers.notna().all() else labels == in_order(labels)[-1]]
    return cells.set_index("unit")


def _of_maps(run: "Run") -> pd.DataFrame:
    from zoo.models.content import AreaMap, Gallery, named

    blocks = [block for section in run.model.sections(run.draws, run.rng()) for block in section.blocks]
    columns = dict[str, pd.Series]()
    for item in (item for block in blocks if isinstance(block, Gallery) for item in block.items):
        if isinstance(item, AreaMap):
            name = "_".join(re.findall(r"\w+", re.sub(r"(?<=\d),(?=\d)", "", item.title.casefold())))
            ends = (item.values[end].mask(item.faint) for end in ("value", "lower", "upper"))
            columns |= {"name": item.values["name"]} | named(name, ends)
    return pd.DataFrame(columns)


def _estimates(run: "Run", units: list[str]) -> pd.DataFrame:
    dataset, cells = run.model.dataset, run.tables().get("cells")
    frame = (_of_maps(run) if cells is None else _of_cells(cells)).reindex(units)
    names = states.bundled_names(dataset, units)
    if dataset.geography and not (dataset.us_counties or dataset.us_states):
        names = [dataset.geography["names"].get(unit, unit) for unit in units]
    frame = frame.drop(columns="name", errors="ignore").replace([np.inf, -np.inf], np.nan)
    return run.labelled(pd.concat([pd.DataFrame({"unit": units, "name": names}, units), frame], axis=1))


def areas_text(run: "Run") -> str:
    """An area with no outline has a null geometry, and one with no estimate has null properties."""
    from zoo.io.geography import geometry

    dataset = run.model.dataset
    units = in_order(dataset.table.ids(dataset.roles["unit"]))
    if dataset.geography is None:
        known = states.outlines(units) if dataset.us_states else bundled.county_outlines(units)
        shapes = {unit: geometry.of_rings(rings) for unit, rings in known.items()}
    else:
        shapes = {unit: geometry.unpacked(own) for unit, own in dataset.geography["shapes"].items()}
    degrees, frame = dataset.geography is None or dataset.geography["degrees"], _estimates(run, units)

    def feature(row: dict[str, Any]) -> str:
        shape = geometry.as_geojson(shapes[row["unit"]], degrees) if row["unit"] in shapes else "null"
        properties = json.dumps(row, ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=str)
        return f'{{"type":"Feature","properties":{properties},"geometry":{shape}}}'

    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    crs = "" if degrees else f'"crs":{json.dumps(_NO_PROJECTION)},'
    return f'{OPENING}{crs}"features":[\n' + ",\n".join(map(feature, rows)) + "\n]}\n"
