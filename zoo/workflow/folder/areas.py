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
from zoo.workflow.process import one_thread_at_a_time

if TYPE_CHECKING:
    from zoo.workflow.run import Run

OPENING = '{"type":"FeatureCollection","name":"areas","generator":"pymc-zoo",'

# Without this, GIS programs take any coordinates for degrees.
_NO_PROJECTION = {"type": "name", "properties": {"name": 'LOCAL_CS["Unknown",UNIT["unknown",1]]'}}


def has_shapes(dataset: Dataset) -> bool:
    """Tell whether the areas have outlines, bundled or the user's."""
    return dataset.us_counties or dataset.us_states or dataset.geography is not None


@one_thread_at_a_time()
def areas_text(run: "Run") -> str:
    """Write a run's areas as GeoJSON. A missing outline or estimate is null."""
    from zoo.io.geography import geometry

    dataset = run.model.dataset
    units = in_order(dataset.table.ids(dataset.roles["unit"]))
    shapes = _shapes(dataset, units)
    in_degrees = dataset.geography is None or dataset.geography["degrees"]

    estimates = _estimates(run, units)
    features = []
    for row in estimates.astype(object).where(estimates.notna(), None).to_dict("records"):
        shape = geometry.as_geojson(shapes[row["unit"]], in_degrees) if row["unit"] in shapes else "null"
        properties = json.dumps(row, ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=str)
        features.append(f'{{"type":"Feature","properties":{properties},"geometry":{shape}}}')

    crs = "" if in_degrees else f'"crs":{json.dumps(_NO_PROJECTION)},'
    return f'{OPENING}{crs}"features":[\n' + ",\n".join(features) + "\n]}\n"


def _shapes(dataset: Dataset, units: list[str]) -> dict[str, Any]:
    from zoo.io.geography import geometry

    if dataset.geography is not None:
        return {unit: geometry.unpacked(wkb) for unit, wkb in dataset.geography["shapes"].items()}

    outlines = states.outlines(units) if dataset.us_states else bundled.county_outlines(units)
    return {unit: geometry.of_rings(rings) for unit, rings in outlines.items()}


def _estimates(run: "Run", units: list[str]) -> pd.DataFrame:
    """Give each area's id, name and estimates: those of `cells.csv`, or else those of the report's maps."""
    cells = run.tables().get("cells")
    estimates = _mapped_values(run) if cells is None else _last_period(cells).set_index("unit")
    estimates = estimates.reindex(units).drop(columns="name", errors="ignore").replace([np.inf, -np.inf], np.nan)

    identities = pd.DataFrame({"unit": units, "name": _names(run.model.dataset, units)}, index=units)
    return run.labelled(pd.concat([identities, estimates], axis=1))


def _names(dataset: Dataset, units: list[str]) -> list[str]:
    if dataset.geography and not (dataset.us_counties or dataset.us_states):
        return [dataset.geography["names"].get(unit, unit) for unit in units]
    return states.bundled_names(dataset, units)


def _last_period(cells: pd.DataFrame) -> pd.DataFrame:
    if "time" not in cells or cells["time"].nunique() <= 1:
        return cells

    numbers = pd.to_numeric(cells["time"], errors="coerce")
    if numbers.notna().all():
        return cells[numbers == numbers.max()]
    labels = cells["time"].astype(str)
    return cells[labels == in_order(labels)[-1]]


def _mapped_values(run: "Run") -> pd.DataFrame:
    """Give the value and interval of each of the report's maps, in columns named after the map's title."""
    from zoo.models.content import AreaMap, figures_in, named

    columns: dict[str, pd.Series] = {}
    for figure in figures_in(run.sections()):
        if isinstance(figure, AreaMap):
            title = re.sub(r"(?<=\d),(?=\d)", "", figure.title.casefold())  # so that 100,000 stays one word
            bounds = [figure.values[column].mask(figure.faint) for column in ("value", "lower", "upper")]
            columns |= named("_".join(re.findall(r"\w+", title)), bounds)
    return run.with_level(pd.DataFrame(columns))
