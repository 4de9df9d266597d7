"""Simulated data for any formula whose expressions suit positive covariates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from zoo.errors import InputError
from zoo.io.formulas.design import formula_columns, is_categorical
from zoo.io.formulas.mixed import Grouped, MixedFormula, Seasonal, parse_mixed
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.glmm.data import prepare
from zoo.models.glmm.model.family import MixedModel
from zoo.models.glmm.spec import EACH_ROW, SPEC
from zoo.models.simulation import Simulation
from zoo.models.spec import Options

DEFAULT_FORMULA = "y ~ x + (1|subject) + (1|item)"
TRIALS = "trials"

# The true values are drawn from these priors.
TRUE_PRIORS = {"preset": "moderate", "sd": 0.5, "sigma": "gamma(20, 20)", "dispersion": "gamma(20, 5)"}

# Under these likelihoods, tiny data hide the counts in this range.
SUPPRESSING = ("binomial", "negative-binomial")
TINY_SUPPRESSED = (1, 2)


class _Size(NamedTuple):
    """The size of the simulated table. The areas are a lattice of `side` by `side` + 1, and one island."""

    rows: int
    side: int
    periods: int
    groups: int
    nested_groups: int

    @property
    def areas(self) -> int:
        return self.side * (self.side + 1) + 1


ORDINARY = _Size(rows=900, side=6, periods=24, groups=30, nested_groups=4)
TINY = _Size(rows=30, side=2, periods=6, groups=4, nested_groups=2)


def simulate(options: Options, rng: np.random.Generator, tiny: bool) -> Simulation:
    """Invent the formula's columns, and draw the response from the model.

    Tiny data have unequal groups, a missing period, an island, an area with no response, and suppressed counts.
    """
    options = options | {"formula": options["formula"] or DEFAULT_FORMULA}
    options = options | {"likelihood": options["likelihood"] or "gaussian"}
    formula = parse_mixed(options["formula"])
    response = formula.response.column
    if response is None or options["event"] or options["suppressed"]:
        raise InputError("zoo simulate needs a plain column before the ~, and takes no --event or --suppressed.")

    size = TINY if tiny else ORDINARY
    frame = _columns(formula, rng, size, has_gap=tiny)
    roles = {"response": response}
    settings: dict[str, Any] = {"formula": options["formula"], "likelihood": options["likelihood"]}
    if options["likelihood"] == "binomial":
        frame[TRIALS] = rng.integers(4, 12, len(frame))
        roles["trials"] = settings["trials"] = TRIALS

    edges = []
    if formula.area is not None:
        roles["unit"] = formula.area
        edges = _lattice(size.side, size.side + 1)

    # A stand-in for the response sets the priors' scales.
    if options["likelihood"] == "gaussian":
        frame[response] = rng.normal(size=len(frame))
    else:
        frame[response] = rng.integers(2, 5, len(frame))
    dataset = Dataset(Table.of_frame(frame, "the simulated data"), roles, covariates=formula.fixed, edges=edges)
    priors = SPEC.check_priors(TRUE_PRIORS)
    frame[response], truth = _draw(MixedModel(SPEC, dataset, options, priors, prepare(dataset, options)), rng)

    if tiny:
        frame[response] = _with_gaps(frame, formula, response, suppresses=options["likelihood"] in SUPPRESSING)
    files = {}
    if edges:
        island = f"A{size.areas}"  # An area that is its own neighbour is an island.
        files["adjacency"] = pd.DataFrame([*edges, (island, island)], columns=["from", "to"])
    return Simulation(frame, truth, settings, files)


def _columns(formula: MixedFormula, rng: np.random.Generator, size: _Size, has_gap: bool) -> pd.DataFrame:
    """Make crossed ids, times, and covariates between 1 and 3. With `has_gap`, the third period has no rows."""
    n_rows = size.rows

    def codes(n_levels: int) -> np.ndarray:
        """Give each row a random level, so that every level has a row."""
        return rng.permutation(np.concatenate([np.arange(n_levels), rng.integers(n_levels, size=n_rows - n_levels)]))

    columns: dict[str, Any] = {}
    longest_cycle = max((term.length for term in formula.terms if isinstance(term, Seasonal)), default=0)
    n_periods = min(max(size.periods, int(longest_cycle) + 1), n_rows)
    for name in formula.time_columns:
        time = codes(n_periods)
        if has_gap:
            time[time == 2] = 3
        columns[name] = 1 + time
    if formula.area is not None:
        columns[formula.area] = [f"A{code + 1}" for code in codes(size.areas)]

    nested = {name for term in formula.terms if isinstance(term, Grouped) for name in term.groups[1:]}
    for name in formula.id_columns:
        n_groups = size.nested_groups if name in nested else size.groups
        if name not in columns and name != EACH_ROW:
            columns[name] = [f"g{code + 1}" for code in codes(n_groups)]

    covariates = f"{formula.fixed} + {formula.other_covariates}"
    for name in formula_columns(covariates):
        if name not in columns:
            columns[name] = 1 + codes(3) if is_categorical(name, covariates) else rng.uniform(1, 3, n_rows).round(3)
    return pd.DataFrame(columns, index=range(n_rows))


def _lattice(height: int, width: int) -> list[tuple[str, str]]:
    grid = 1 + np.arange(height * width).reshape(height, width)
    across = zip(grid[:, :-1].flat, grid[:, 1:].flat, strict=True)
    down = zip(grid[:-1].flat, grid[1:].flat, strict=True)
    return [(f"A{first}", f"A{second}") for first, second in (*across, *down)]


def _draw(model: MixedModel, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
    """Return a response, and the values of the parameters that made it, as a summary labels them."""
    pymc = model.pymc
    names = [name for name in SPEC.variables if name in pymc.named_vars]
    response, *values = pm.draw([pymc[name] for name in (model.observed, *names)], random_seed=rng, mode="FAST_COMPILE")

    truth = {}
    for name, value in zip(names, values, strict=True):
        if value.ndim == 0:
            truth[name] = float(value)
        else:
            (dim,) = pymc.named_vars_to_dims[name]
            truth |= {f"{name}[{label}]": float(each) for label, each in zip(pymc.coords[dim], value, strict=True)}
    return (response if model.options["likelihood"] == "gaussian" else response.astype(np.int64)), truth


def _with_gaps(frame: pd.DataFrame, formula: MixedFormula, response: str, suppresses: bool) -> pd.Series:
    """Return the response with none in one area, and perhaps with the small counts suppressed."""
    values = frame[response].astype(object)
    if suppresses:
        low, high = TINY_SUPPRESSED
        values[frame[response].between(low, high)] = f"{low}-{high}"
    if formula.area is not None:
        values[frame[formula.area] == "A2"] = None
    return values
