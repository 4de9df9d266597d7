"""The coefficients of the formula's interactions, which the average effects do not show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.io.formulas.terms import parse
from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.results import RATIO_NAMES, shown_step

_TIMES = "\u00d7"


class Coefficient(NamedTuple):
    """One coefficient of an interaction, as it is shown.

    Attributes
    ----------
    label : str
        The coefficient's name, with any covariate that is not taken per unit: "arm x dose, per 10 of dose".
    bounds : ndarray of shape (3,)
        The median and the ends of the interval. They are ratios, unless the likelihood is Gaussian.
    is_settled : bool
        Whether the interval excludes no effect.
    is_product : bool
        False for an effect within one category, as the slopes of `arm + arm:x` are.
    """

    label: str
    bounds: np.ndarray
    is_settled: bool
    is_product: bool


class Interaction(NamedTuple):
    """A term of the fixed effects that has several factors."""

    covariates: list[str]
    coefficients: list[Coefficient]


def measure(data: MixedData) -> str:
    """Name what the coefficient of a product is shown as."""
    if data.outcome.likelihood == "gaussian":
        return "difference in effects"
    return f"ratio of {RATIO_NAMES[data.outcome.likelihood].replace('_', ' ')}s"


def interactions(data: MixedData, draws: Draws, effects: pd.DataFrame) -> list[Interaction]:
    """List the interactions, with each numeric covariate in the same steps as its row of `effects`."""
    design = data.design
    columns_of = parse(design.formula).columns
    step_of = {effect["covariate"]: shown_step(data, effect) for _, effect in effects.iterrows()}

    listed = []
    for structure in design.spec.structure:
        factors = [factor.expr for factor in structure.term.factors]
        if len(factors) < 2:
            continue

        # A transformed covariate, such as log(x), is not in `step_of`, and stays per unit.
        steps = {factor: step_of[factor] for factor in factors if step_of.get(factor, 1) != 1}
        units = "".join(f", per {step:,g} of {factor}" for factor, step in steps.items())

        coefficients = []
        for name in structure.columns:
            index = design.names.index(name)
            text = design.labels[index].text
            bounds = np.prod(list(steps.values())) * np.asarray(quantiles(draws["beta"][:, index]))
            _, lower, upper = bounds
            if data.outcome.likelihood != "gaussian":
                with np.errstate(over="ignore"):
                    bounds = np.exp(bounds)
            coefficients.append(
                Coefficient(text + units, bounds, is_settled=lower > 0 or upper < 0, is_product=_TIMES in text)
            )
        covariates = dict.fromkeys(column for factor in factors for column in columns_of[factor])
        listed.append(Interaction(list(covariates), coefficients))
    return listed


def modifiers(terms: list[Interaction], covariate: str) -> list[str]:
    """List the other covariates on which a covariate's effect depends."""
    partners = [name for term in terms if covariate in term.covariates for name in term.covariates]
    return [name for name in dict.fromkeys(partners) if name != covariate]
