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

DRAWS = 39
WARM_UP = 150

# The thinning is fixed. Keeping only the draws that look independent would drop those that visit a sticky tail.
THIN = 16

# With proposals that were fitted to other data, hiv-mixed's rho_interaction is still autocorrelated after THIN sweeps.
MIXED_THIN = 64

LOG_LIKELIHOOD = "log-likelihood"

# The script fails if any row is significant at this level, after Bonferroni's correction for the number of rows.
SIGNIFICANCE = 0.01


class Row(NamedTuple):
    """One model to calibrate."""

    model: str
    options: Options
    replications: int = 200
    thin: int = THIN
    only: str | None = None  # the one variable that is judged, beside the log-likelihood


POISSON = {"likelihood": "poisson"}
IN_TIME = POISSON | {"trend": True, "season": 4}
WEEKLY = POISSON | {"waves": True, "shocks": True, "new_year": True}
# Each model as its paper has it, at any Poisson level, and with all that --robust may add.
TABLE = (
    Row("hiv-svar", {}),
    Row("hiv-svar", POISSON),
    Row("hiv-svar", IN_TIME),
    Row("hiv-svar", WEEKLY),
    Row("hiv-mixed", {}, replications=2000, thin=MIXED_THIN),
    Row("hiv-mixed", POISSON, thin=MIXED_THIN),
    Row("hiv-mixed", IN_TIME, thin=MIXED_THIN),
    Row("hiv-mixed", WEEKLY, thin=MIXED_THIN),
    Row("covid-richards", {}),
    Row("covid-richards", {"baseline": True}),
    Row("covid-richards", {"errors": "drift", "baseline": True}),
    Row("poisson-panel", {}),
    Row("poisson-panel", {"errors": "persistent"}),
    Row("binary-mixture", {}),
    Row("grouped-covariance", {}),
    *(Row("glmm", case) for case in lookup("glmm").cases),
)


class Calibration(NamedTuple):
    """The result of one row."""

    quantities: int
    smallest: str  # the quantity with the smallest p-value
    p: float  # that p-value, times the number of tests
    p_log_likelihood: float
    coverage: float  # of the central 90% intervals, over all quantities


def normalised_ranks(
    model: Model, steps: list[Step], replications: int, rng: np.random.Generator, thin: int = THIN
) -> tuple[list[str], np.ndarray]:
    """Rank each true value among its posterior draws, for many simulated data sets.

    A chain's start and proposals are those made for the model's own data, so the chain never sees the truth.

    Returns
    -------
    names : list of str
        The variable of each quantity. The last quantity is the log-likelihood.
    ranks : ndarray, shape (replication, quantity)
        They are jittered and scaled, so that under a correct sampler they are uniform on (0, 1).
    """
    joint = Joint(model, rng)
    sweep = Sweeps(steps, model=model.pymc)
    derive = deriver(model.pymc, model.reported)
    truths = joint.forward(replications)
    starts = model.initvals(replications, rng)

    def quantities(batch: Values) -> np.ndarray:
        size = len(batch[joint.names[0]])
        data = {model.observed: np.repeat(model.response[None], size, axis=0).astype(truths[model.observed].dtype)}
        reported = [values.reshape(size, -1) for values in derive(batch).values()]
        log_likelihood = joint.factors(batch | data)[:, -1]
        return np.column_stack([*reported, log_likelihood])

    ranks = []
    for truth, start, chain_rng in zip(each_point(model, truths), starts, rng.spawn(replications), strict=True):
        sweep.setup_chain(chain_rng, 1, 1)
        values, _, _ = sweep.draws(start, 1, WARM_UP)
        sweep.stop_tuning()
        _, draws, _ = sweep.draws(values, DRAWS, thin)

        drawn = quantities(draws)
        true = quantities({name: value[None] for name, value in truth.items()})
        is_tied = np.isclose(drawn, true, rtol=1e-12, atol=0.0)
        n_below = ((drawn < true) & ~is_tied).sum(axis=0)
        jitter = rng.random(len(n_below)) * (is_tied.sum(axis=0) + 1)
        ranks.append((n_below + jitter) / (DRAWS + 1))

    names = [name for name, values in derive(truths).items() for _ in range(values[0].size)]
    return [*names, LOG_LIKELIHOOD], np.array(ranks)


def judged(names: list[str], ranks: np.ndarray) -> Calibration:
    """Test each quantity's ranks for uniformity, by two Kolmogorov-Smirnov tests with Bonferroni's correction.

    The test of the ranks detects a shift. The test of their distances from the middle detects a wrong spread.
    """
    folded = np.abs(2 * ranks - 1)
    p_shift = stats.kstest(ranks, "uniform", axis=0).pvalue
    p_spread = stats.kstest(folded, "uniform", axis=0).pvalue
    p = 2 * np.minimum(p_shift, p_spread)
    return Calibration(
        quantities=len(p),
        smallest=names[np.argmin(p)],
        p=min(p.min() * len(p), 1.0),
        p_log_likelihood=min(p[-1], 1.0),
        coverage=float(np.mean(folded < 0.9)),
    )


def calibrate(seed: int, row: Row) -> Calibration:
    """Calibrate one row. Its line is printed to standard error at once, because the whole table takes long."""
    model = tiny_model(lookup(row.model), row.options)
    if row.only not in (None, *model.reported):
        raise zoo.InputError(f"{row.model} reports no '{row.only}'.")

    names, ranks = normalised_ranks(model, model.steps(), row.replications, np.random.default_rng(seed), row.thin)
    chosen = [k for k, name in enumerate(names) if row.only is None or name in (row.only, LOG_LIKELIHOOD)]
    result = judged([names[k] for k in chosen], ranks[:, chosen])
    print(line(row, result), file=sys.stderr, flush=True)
    return result


def typed(text: str) -> object:
    """Read an option's value as JSON, such as `true` or `4`, or else leave it as text."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def quoted(value: object) -> object:
    """A formula needs quotes in a shell, and its bars need escapes in a Markdown table."""
    return f'"{value}"'.replace("|", r"\|") if " " in str(value) else value


def line(row: Row, result: Calibration) -> str:
    """Return a line of the Markdown table."""
    flags = as_flags({name: quoted(value) for name, value in row.options.items()})
    command = f"{row.model} {flags}".strip()
    figures = f"{result.p:.2g} | `{result.smallest}` | {result.p_log_likelihood:.2g} | {result.coverage:.1%}"
    return f"| `{command}` | {row.replications:,} | {result.quantities} | {figures} |"


def chosen_rows(arguments: argparse.Namespace) -> list[Row]:
    """Return the rows that the command line asks for."""
    texts = assignments(arguments.option, "An option", "NAME=VALUE")
    options = {name: typed(text) for name, text in texts.items()}
    rows = list(TABLE)
    if arguments.models or options:
        rows = [Row(name, options) for name in arguments.models or MODELS]
    return [
        row._replace(
            replications=arguments.replications or row.replications,
            thin=arguments.thin or row.thin,
            only=arguments.only,
        )
        for row in rows
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--thin", type=int)
    parser.add_argument("--only", metavar="VARIABLE")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", zoo.DataWarning)

    rows = chosen_rows(arguments)
    results = run_tasks(calibrate, arguments.seed, rows, arguments.cores, "Calibrating")
    print(
        "| Model | Replications | Quantities | p, over all | Smallest for | p, log-likelihood | 90% intervals cover |"
    )
    print("|---|---|---|---|---|---|---|")
    print(*map(line, rows, results), sep="\n")
    if any(result.p < SIGNIFICANCE / len(results) for result in results):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
