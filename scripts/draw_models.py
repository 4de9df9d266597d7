"""Draw the graph of each PyMC model, on its default example, as `docs/figures/graphs/MODEL.svg`.

python scripts/draw_models.py [MODEL...]    # needs Graphviz's `dot`
"""

import sys
from pathlib import Path

import pymc as pm

import zoo
from zoo.models import MODELS

FOLDER = Path(__file__).parents[1] / "docs" / "figures" / "graphs"

if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or MODELS:
        graph = pm.model_to_graphviz(zoo.build(name).pymc)
        (FOLDER / f"{name}.svg").write_bytes(graph.pipe(format="svg"))
