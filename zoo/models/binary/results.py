"""Tables of effects and of the intercepts' density, and predictions."""

import numpy as np
import pandas as pd
from scipy import stats

from zoo.errors import InputError, counted, listing
from zoo.io.dataset import Dataset
from zoo.io.formula import read_covariates
from zoo.io.table import Table, id_key
from zoo.models.base import Draws, thinned
from zoo.models.binary.link import Link, probabilities
from zoo.models.binary.outcomes import Outcomes
from zoo.models.binary.population import population
from zoo.models.content import LEVEL, beside, named, quantiles
from zoo.numerics.jit import Array

BLOCK = 2000


def centred(draws: Draws) -> tuple[Array, Array, Array, Array]:
    """beta with the mixture's mean in its intercept, and the weights, means and variances of the centred mixture."""
    mean, beta = draws["component_mean"], draws["beta_std"].copy()
    weight = draws.get("component_weight", np.ones_like(mean))
    beta[:, 0] += (centre := (weight * mean).sum(axis=1))
    return beta, weight, mean - centre[:, None], draws["component_variance"]


def _bounds(name: str, values: Array, level: float = LEVEL) -> dict[str, Array]:
    return named(name, quantiles(values, level))


def effects(o: Outcomes, draws: Draws, link: str) -> pd.DataFrame:
    """Medians and 90% intervals. Only under the logit link is an effect a log odds ratio."""
    columns = _bounds("conditional", draws["beta"]) | _bounds("marginal", draws["beta_marginal"])
    with np.errstate(over="ignore"):
        ratios = {f"odds_ratio_{name}": np.exp(values) for name, values in columns.items() if link == "logit"}
    return pd.DataFrame({"covariate": o.design.names} | columns | ratios)


def density(draws: Draws) -> pd.DataFrame:
    """The density of `unit_effect` in the population: its mean and 90% band, beside a normal of the same SD."""
    _, weight, mean, variance = centred(draws := thinned(draws, 2000))
    spread = 3 * np.sqrt(variance)
    heavy = np.where(weight >= np.minimum(0.05, weight.max(axis=1, keepdims=True)), mean, np.nan)
    at = np.linspace(
        np.quantile(np.nanmin(heavy - spread, 1), 0.25), np.quantile(np.nanmax(heavy + spread, 1), 0.75), 121
    )
    each = (weight * stats.norm.pdf(at[:, None, None], mean, np.sqrt(variance))).sum(axis=2).T
    normal = stats.norm.pdf(at, 0, draws["sd_unit"][:, None]).mean(axis=0)
    return pd.DataFrame(
        {"unit_effect": at} | _bounds("density", each) | {"density": each.mean(axis=0), "normal": normal}
    )


def _rows(o: Outcomes, dataset: Dataset, table: Table | None) -> tuple[Array, pd.DataFrame, Array]:
    """The ids, covariates and design of the rows to predict: a user's, or the distinct fitted ones."""
    if table is None:
        rows = np.unique(o.unit * len(o.y) + o.profile, return_index=True)[1]
        return np.array(o.units)[o.unit[rows]], o.columns.iloc[rows].reset_index(drop=True), o.distinct[o.kind[rows]]
    columns = read_covariates(table, dataset.covariates, o.columns)
    for name in columns:
        problem = "is missing, and a prediction needs it. Fill it in, or remove the row."
        table.refuse(table.require(name, "--covariates"), columns[name].isna().to_numpy(), problem)
    unit = table.find(dataset.roles["unit"])
    x = o.design.matrix(columns, table.origins[table.columns[0]].__getitem__)
    return table.text(unit) if unit else np.full(len(table), ""), columns, x


def predict(
    o: Outcomes, dataset: Dataset, link: Link, draws: Draws, horizon: int | None, table: Table | None, level: float
) -> pd.DataFrame:
    if horizon is not None:
        raise InputError("binary-mixture has no time, so it takes no --horizon. Give the rows to predict with --data.")
    ids, columns, x = _rows(o, dataset, table)
    index = {id_key(unit): i for i, unit in enumerate(o.units)}
    unit, parts = np.array([index.get(id_key(value), -1) for value in ids]), []
    beta, *mixture = centred(draws := thinned(draws, 2000))
    for first in range(0, len(x), BLOCK):
        eta, own = beta @ x[first : first + BLOCK].T, unit[first : first + BLOCK]
        overall = np.array([population(link, *draw)[0] for draw in zip(*mixture, eta, strict=True)]).clip(0, 1)
        known = probabilities(link, (eta + draws["unit_effect"][:, own]).ravel()).reshape(eta.shape)
        chosen = np.where(own < 0, overall, known)
        parts.append(pd.DataFrame(_bounds("probability", chosen, level) | _bounds("population", overall, level)))
    where = pd.DataFrame({"unit": ids, "prediction_for": np.where(unit < 0, "population", "cluster")})
    frame = beside(beside(where, columns, ("", "_covariate")), pd.concat(parts, ignore_index=True), ("_covariate", ""))
    frame.attrs["notes"] = [
        f"Each figure is the probability of {o.event} in one trial: a median with a central {100 * level:g}% interval. "
        "`probability` is for the row's own cluster if it was fitted, and otherwise for the population, as "
        "`prediction_for` says. `population` averages over all clusters."
    ]
    if new := sorted(set(ids[unit < 0]) - {""}):
        frame.attrs["notes"].append(
            f"Not in the fit, so taken from the population: {counted(len(new), 'cluster')} ({listing(new)})."
        )
    return frame
