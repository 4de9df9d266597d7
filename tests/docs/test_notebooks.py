"""Every notebook runs, on short chains."""

from pathlib import Path

import nbformat
import pytest

import zoo
from scripts.run_notebooks import execute
from tests.helpers import ROOT, SHORT
from zoo.models import MODELS

# The notebooks that call pm.sample, each with some words that it prints, and how often.
OWN_MODELS = {"own-model": ("agrees with the model", 3), "latent-step": ("depends on 'place'", 1)}


@pytest.mark.parametrize("name", [*MODELS, "disease-map", "surveillance", *OWN_MODELS])
@pytest.mark.slow
def test_the_notebook_runs(name, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    (settings,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    settings.source = f"sampling = {SHORT if name not in OWN_MODELS else {'draws': 40, 'tune': 20, 'chains': 2}}"
    folder = execute(notebook, tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if name not in OWN_MODELS:
        assert any("NOT CONVERGED" in output.get("data", {}).get("text/html", "") for output in outputs)
        assert Path(folder, f"{name}.html").exists()
    else:
        text, count = OWN_MODELS[name]
        assert "".join(output.get("text", "") for output in outputs).count(text) == count


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_is_stored_as_it_ran(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "run scripts/run_notebooks.py"
    outputs = [output for cell in cells for output in cell.outputs]
    assert outputs and not any(output.get("name") == "stderr" or "NOT CONVERGED" in str(output) for output in outputs)


def test_a_fit_shows_its_verdict_first_and_users_text_as_text(florida):
    frame = florida.rename(columns={"pct_poverty": "<b>$_$"})
    html = zoo.fit("hiv-svar", frame, covariates="`<b>$_$`", **SHORT)._repr_html_()
    assert html.index("NOT CONVERGED") < html.index("Simulated data.") < html.index("<table>")
    assert "beta[&lt;b&gt;$_$]" in html and "<b>" not in html and "mathjax_ignore" in html
