"""Simulation-based calibration of `gibbs`. docs/validation.md gives the method.

python scripts/calibrate.py [--replications 200] [--seed 1] [--cores N] [--option NAME=VALUE]... [MODEL...]

With no model and no option, it makes that page's whole table. To put a doubt about one variable to a test of its own,
give `--only VARIABLE`, a new seed and more replications. One that mixes fast needs less `--thin`.
"""

import argparse
import json
import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import zoo
from zoo.models import MODELS, lookup
from zoo.models.base import Model
from zoo.models.spec import Options, as_flags, assignments
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.chains import deriver
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores
from zoo.workflow.scoring.verify import Joint, each_point, tiny_model

DRAWS, WARM_UP = 39, 150
THIN = 64  # fixed: keeping only draws that look independent would drop those that visit a sticky tail
GLMM_THIN = 16  # its sweeps are dear, and nearly independent
LOG_LIKELIHOOD = "log-likelihood"


class Row(NamedTuple):
    model: str
    options: Options
    replications: int = 200
    thin: int = THIN
    only: str | None = None  # the one variable that is judged, beside the log-likelihood


POISSON = {"likelihood": "poisson"}
IN_TIME = POISSON | {"trend": True, "season": 4}
# Each model as its paper has it, at any Poisson level, and with all that --robust may add.
TABLE = (
    Row("hiv-svar", {}),
    Row("hiv-svar", POISSON),
    Row("hiv-svar", IN_TIME),
    Row("hiv-mixed", {}, 2000),
    Row("hiv-mixed", POISSON, 2000),
    Row("hiv-mixed", IN_TIME),
    Row("covid-richards", {}),
    Row("covid-richards", {"baseline": True}),
    Row("covid-richards", {"errors": "drift", "baseline": True}),
    Row("poisson-panel", {}),
    Row("poisson-panel", {"errors": "persistent"}),
    Row("binary-mixture", {}),
    Row("grouped-covariance", {}),
    *(Row("glmm", case, thin=GLMM_THIN) for case in lookup("glmm").cases),
)


class Calibration(NamedTuple):
    quantities: int
    smallest: str  # the quantity with the smallest p-value
    p: float  # that p-value, times the number of tests
    p_log_likelihood: float
    coverage: float  # of the central 90% intervals, over all quantities


def places(
    model: Model, steps: list[Step], replications: int, rng: np.random.Generator, thin: int = THIN
) -> tuple[list[str], np.ndarray]:
    """The quantities' names, and each true value's place among its posterior draws, which should be uniform on (0, 1).
    A chain's start and proposals are those made for the model's own data, so it never sees the truth."""
    joint, sweep, derive = Joint(model, rng), Sweeps(steps, model=model.pymc), deriver(model.pymc, model.reported)

    def quantities(batch: Values) -> np.ndarray:
        size = len(batch[joint.names[0]])
        data = {model.observed: np.repeat(model.response[None], size, axis=0).astype(truths[model.observed].dtype)}
        reported = [values.reshape(size, -1) for values in derive(batch).values()]
        return np.column_stack([*reported, joint.factors(batch | data)[:, -1]])

    truths, starts, found = joint.forward(replications), model.initvals(replications, rng), []
    for truth, start, own in zip(each_point(model, truths), starts, rng.spawn(replications), strict=True):
        sweep.setup_chain(own, 1, 1)
        values = sweep.draws(start, 1, WARM_UP)[0]
        sweep.stop_tuning()
        drawn = quantities(sweep.draws(values, DRAWS, thin)[1])
        true = quantities({name: x[None] for name, x in truth.items()})
        tied = np.isclose(drawn, true, rtol=1e-12, atol=0.0)
        below = ((drawn < true) & ~tied).sum(axis=0)
        found.append((below + rng.random(len(below)) * (tied.sum(axis=0) + 1)) / (DRAWS + 1))
    names = [name for name, values in derive(truths).items() for _ in range(values[0].size)]
    return [*names, LOG_LIKELIHOOD], np.array(found)


def judged(names: list[str], found: np.ndarray) -> Calibration:
    """Kolmogorov-Smirnov tests of the places, which see a shift, and of their distances from the middle, which see
    a wrong spread."""
    folded = np.abs(2 * found - 1)
    p = 2 * np.minimum(*(stats.kstest(values, "uniform", axis=0).pvalue for values in (found, folded)))
    overall = min(p.min() * len(p), 1.0)
    return Calibration(len(p), names[np.argmin(p)], overall, min(p[-1], 1.0), float(np.mean(folded < 0.9)))


def calibrate(seed: int, row: Row) -> Calibration:
    model = tiny_model(lookup(row.model), row.options)
    if row.only not in (None, *model.reported):
        raise zoo.InputError(f"{row.model} reports no '{row.only}'.")
    names, ranks = places(model, model.steps(), row.replications, np.random.default_rng(seed), row.thin)
    chosen = [k for k, name in enumerate(names) if row.only is None or name in (row.only, LOG_LIKELIHOOD)]
    found = judged([names[k] for k in chosen], ranks[:, chosen])
    print(line(row, found), file=sys.stderr, flush=True)  # the whole table takes long
    return found


def typed(text: str) -> object:
    """`true` and `4` are not text."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def quoted(value: object) -> object:
    """A formula needs quotes in a shell, and its bars need escapes in a Markdown table."""
    return f'"{value}"'.replace("|", r"\|") if " " in str(value) else value


def line(row: Row, r: Calibration) -> str:
    command = f"{row.model} {as_flags({name: quoted(value) for name, value in row.options.items()})}".strip()
    figures = f"{r.p:.2g} | `{r.smallest}` | {r.p_log_likelihood:.2g} | {r.coverage:.1%}"
    return f"| `{command}` | {row.replications:,} | {r.quantities} | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--thin", type=int)
    parser.add_argument("--only", metavar="VARIABLE")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    warnings.simplefilter("ignore", zoo.DataWarning)
    options = {name: typed(text) for name, text in assignments(given.option, "An option", "NAME=VALUE").items()}
    asked = [Row(name, options) for name in given.models or MODELS] if given.models or options else TABLE
    rows = [Row(*row[:2], given.replications or row.replications, given.thin or row.thin, given.only) for row in asked]
    results = run_tasks(calibrate, given.seed, rows, given.cores, "Calibrating")
    print(
        "| Model | Replications | Quantities | p, over all | Smallest for | p, log-likelihood | 90% intervals cover |"
    )
    print("|---|---|---|---|---|---|---|")
    print(*map(line, rows, results), sep="\n")
    raise SystemExit(any(r.p < 0.01 / len(results) for r in results))
