"""What a map's colours and tooltips say."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from zoo.models.content import AreaMap, Plot
from zoo.report import maps
from zoo.report.outlines import Basemap

UNITS = list("abcde")
RINGS = {unit: [[9 * k, 0, 9 * k + 9, 0, 9 * k + 9, 9, 9 * k, 9]] for k, unit in enumerate([*UNITS, "extra"])}


def drawn(values, spread=2.0, basemap=None, **scale):
    bounds = np.array(values) * np.array([[1], [1 / spread], [spread]])
    area_map = AreaMap.of("Risk", UNITS, UNITS, bounds, "YlOrRd", **scale)
    return maps.draw(area_map, basemap or Basemap(False, RINGS, {"a": "Aberdeen"}))


def colours(drawing):
    return [colour for _, colour, _ in sorted(drawing.shapes, key=lambda shape: int(shape[0][1:].split()[0]))]


def test_relative_risks_diverge_from_one():
    drawing = drawn([0.5, 1, 2, 1.2, np.nan], log=True, centre=1)
    half, one, double, _ = (np.array(to_rgb(colour)) for colour in colours(drawing)[:4])
    assert half[2] > half[0] and double[0] > double[2] and one.min() > 0.95
    assert drawing.scale.gradient[0] == colours(drawing)[0] and drawing.scale.gradient[-1] == colours(drawing)[2]
    assert (pytest.approx(0.5), "1") in drawing.scale.ticks
    assert colours(drawing)[4:] == [maps.NO_DATA] * 2 and drawing.has_gaps
    assert {"Aberdeen: 0.500 (0.250 to 1.00)", "e: no data", "extra: no data"} < {s[2] for s in drawing.shapes}


@pytest.mark.parametrize("centre", [1, None])
def test_limits_are_shared_and_hold_what_is_beyond(centre):
    scale = {"log": True, "centre": centre, "limits": (0.25, 3)}
    raw, smooth = drawn([0, 0.25, 1.5, 3, 40], np.nan, **scale), drawn([0.9, 1, 1.5, 1.1, 1.2], **scale)
    assert colours(raw)[0] == colours(raw)[1] and colours(raw)[3] == colours(raw)[4]
    assert colours(raw)[2] == colours(smooth)[2] and raw.scale[3:] == smooth.scale[3:]
    assert "beyond" in raw.note and "beyond" not in smooth.note and "interval" not in raw.note
    assert "e: 40.0" in {shape[2] for shape in raw.shapes}


@pytest.mark.parametrize("scale", [{}, {"centre": 1, "log": True}, {"limits": (1, 1)}])
def test_maps_with_nothing_to_tell_apart(scale):
    assert len(set(colours(drawn([1] * 5, **scale))[:5])) == 1
    assert set(colours(drawn([np.nan] * 5, **scale))) == {maps.NO_DATA}


def test_a_ranked_plot_keeps_values_with_no_interval():
    plot = drawn([0, 1, 2, 3, np.nan], np.nan, Basemap(False, {}, {}), log=True, centre=1)
    assert isinstance(plot, Plot) and plot.figure.axes[0].get_xscale() == "linear"
    assert list(plot.figure.axes[0].lines[0].get_xdata()) == [0, 1, 2, 3]


def test_a_county_that_the_data_lack_is_marked():
    area_map = AreaMap.of("Rate", ["10001", "10003"], ["Kent", "New Castle"], np.ones((3, 2)), "PuRd")
    assert maps.draw(area_map, Basemap(True, {}, {})).shapes[0][1:] == (maps.NO_DATA, "Sussex County, DE: no data")
