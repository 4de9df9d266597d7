"""The report's figures, in Python and as files."""

import re
from pathlib import Path

import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text

import zoo
from tests.helpers import SHORT, saved_fit
from tests.toy import Toy, toy_data
from zoo.models.content import AreaMap, Gallery, Plot, Section, canvas
from zoo.report import maps
from zoo.report.outlines import Basemap

COUNTIES = ["12001", "12005", "12009"]
RATES = AreaMap.of("Rate per 100,000", COUNTIES, COUNTIES, [[1, 2, 3], [0, 1, 2], [2, 3, 4]], "YlOrRd", limits=(1, 3))


def show(monkeypatch, make_items):
    """Give the toy model's report these figures, and no others."""
    monkeypatch.setattr(Toy, "sections", lambda *_: [Section("Figures", [Gallery(make_items(), "")])])
    for section in ("fit_section", "convergence_section"):
        monkeypatch.setattr(f"zoo.report.run.{section}", lambda _: Section("", []))


@pytest.mark.slow
def test_there_is_a_figure_for_each_picture_of_the_report(undrawn, tmp_path):
    fit = saved_fit("poisson-panel")
    assert len(fit.figures()) == fit.report(tmp_path / "report.html").read_text().count("<img ") > 0


def test_a_map_has_the_pages_colours_and_says_that_it_is_simulated(toy, monkeypatch):
    show(monkeypatch, lambda: [RATES])
    fit = zoo.fit("toy", **SHORT)
    basemap = Basemap(us_counties=True, outlines={}, names={})
    monkeypatch.setattr(Basemap, "of", lambda _: basemap)

    figure = fit.figures()["rate-per-100000"]
    on_page = [shape.colour for shape in maps.draw(RATES, basemap).shapes if shape.colour != maps.NO_DATA]
    assert len(set(on_page)) == 3
    assert [to_hex(colour) for colour in figure.axes[0].collections[-1].get_facecolors()] == on_page
    assert "Simulated data. Not converged" in [text.get_text() for text in figure.findobj(Text)]


def test_users_text_makes_safe_and_distinct_names_and_is_drawn_as_text(toy, monkeypatch, tmp_path):
    titles = ["../$x^$", "X", "東京", "CON", "?", "long " * 99]
    show(monkeypatch, lambda: [Plot(canvas(title)[0], title) for title in titles])
    figures = zoo.fit("toy", toy_data(), **SHORT).figures()
    assert len(figures) == len(titles) and "con" not in figures
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{0,63}", name) for name in figures)

    figures["x"].savefig(tmp_path / "x.png")
    assert figures["x"].axes[0].get_title("left") == "../$x^$"


def test_the_command_writes_pdf_and_png_and_replaces_only_its_own(toy, cli, monkeypatch):
    show(monkeypatch, lambda: [Plot(canvas("A")[0], "A plot"), RATES])
    zoo.fit("toy", toy_data(), out="run", **SHORT)
    for _ in range(2):
        status, out, _ = cli("report", "run", "--figures", "figures")
        assert status == 0 and "Wrote 2 figures" in out
    for name in ("a-plot", "rate-per-100000"):
        assert Path(f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")

    Path("figures/a-plot.pdf").write_text("mine")
    status, _, errors = cli("report", "run", "--figures", "figures")
    assert status == 2 and "a-plot.pdf" in errors and Path("figures/a-plot.pdf").read_text() == "mine"
    assert cli("report", "run", "--figures", "figures/a-plot.pdf")[0] == 2
