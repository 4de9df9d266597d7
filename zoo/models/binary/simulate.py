"""Simulated clusters of unequal sizes, whose intercepts have two humps, or one hump under `--components 1`."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formulas.design import Design, formula_columns
from zoo.models.binary.data.slopes import errors_about_slopes, read_slopes
from zoo.models.binary.link_function import make_link, probabilities
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.jit import Array, Rng

BETA = {"Intercept": -0.3, "treated": 0.8, "dose": -0.5}

# The humps lie this far on each side of zero.
HUMP = 2.0
HUMP_SD = 0.6

SLOPE_SD = 1.0  # Per SD of the term.
SLOPE_CORRELATION = -0.4  # With the intercept.

# The tiny data set has a cluster of one row, and two clusters that are alike.
TINY_SIZES = (1, 2, 2, 3, 4, 2)
TINY_DOSE = (0, 0, 1, 0, 1, 0, 1, 3, 0, 1, 1, 2, 0, 1)
TINY_Y = (1, 0, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0, 1, 0)
TINY_TREATED = (0, 0, 0, 1, 1, 1)  # By cluster.
TINY_TRIALS = (1, 1, 1, 3, 2, 1)  # In each row of a cluster, if the mixture has several components.

RESERVED_COLUMNS = {"id", "y", "trials", "simulated"}


def simulate(options: Options, rng: Rng, tiny: bool = False, clusters: int = 300) -> Simulation:
    """Simulate a table with the link, and any slopes, of the options.

    Parameters
    ----------
    options : dict
    rng : numpy.random.Generator
    tiny : bool
        Whether to make the small and awkward table that the correctness checks use.
    clusters : int
        The number of clusters, unless the table is tiny.
    """
    sizes = np.array(TINY_SIZES) if tiny else rng.integers(6, 19, clusters)
    unit = np.repeat(np.arange(len(sizes)), sizes)

    sd = np.hypot(HUMP, HUMP_SD)
    level = rng.choice([-HUMP, HUMP], len(sizes)) + HUMP_SD * rng.standard_normal(len(sizes))
    if options["components"] == 1:
        level = sd * rng.standard_normal(len(sizes))

    dose = np.array(TINY_DOSE) if tiny else rng.standard_normal(len(unit)).round(1)
    treated = np.array(TINY_TREATED)[unit] if tiny else unit % 2
    data = pd.DataFrame({"id": [f"C{i + 1:03}" for i in unit], "treated": treated, "dose": dose})
    eta = BETA["Intercept"] + BETA["treated"] * treated + BETA["dose"] * dose + level[unit]
    truth = {f"beta[{name}]": value for name, value in BETA.items()} | {"sd_unit": float(sd)}
    covariates = "treated + dose"

    formula = options["slopes"]
    if formula:
        _add_missing_columns(data, formula, rng)
        from_slopes, slopes_truth = _simulate_slopes(formula, data, unit, level / sd, rng)
        eta += from_slopes
        truth |= slopes_truth
        if formula != "dose":
            covariates += f" + {formula}"

    if tiny:
        data["y"] = TINY_Y
        if options["components"] > 1:
            data["trials"] = np.array(TINY_TRIALS)[unit]
    else:
        data["y"] = rng.binomial(1, probabilities(make_link(options["link"]), eta).clip(0, 1))
    return Simulation(data, truth, {"covariates": covariates})


def _add_missing_columns(data: pd.DataFrame, formula: str, rng: Rng) -> None:
    """Make up each column that the slopes' formula uses and the table lacks."""
    with errors_about_slopes():
        names = formula_columns(formula)

    reserved = sorted(RESERVED_COLUMNS.intersection(names))
    if reserved:
        raise InputError(f"The simulated data have another use for {listing(reserved)}. Try --slopes dose.")
    for name in names:
        if name not in data:
            data[name] = rng.integers(1, 6, len(data))


def _simulate_slopes(
    formula: str, data: pd.DataFrame, unit: Array, level_score: Array, rng: Rng
) -> tuple[Array, dict[str, float]]:
    """Return what random slopes add to each row's linear predictor, and the true values of their parameters."""
    with errors_about_slopes():
        columns = data[formula_columns(formula)].astype(float)
        design = Design.learn(formula, columns, "simulated row {}".format)
    slopes = read_slopes(formula, design, columns, unit, np.ones(len(unit)))

    slope_sd = (SLOPE_SD / slopes.scale).round(3)
    noise = rng.standard_normal((len(level_score), len(slopes.names)))
    cluster_slopes = slope_sd * (SLOPE_CORRELATION * level_score[:, None] + np.sqrt(1 - SLOPE_CORRELATION**2) * noise)

    truth = {}
    for name, sd in zip(slopes.names, slope_sd, strict=True):
        truth[f"sd_slope[{name}]"] = float(sd)
        truth[f"corr_slope[{name}]"] = SLOPE_CORRELATION
    return (cluster_slopes[unit] * slopes.terms(design.matrix(columns, str))).sum(axis=1), truth
