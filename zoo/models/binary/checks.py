"""Whether the model suits the data."""

import shlex
from contextlib import suppress

import numpy as np
from scipy import stats

from zoo.errors import InputError, listing
from zoo.io.formula import holds_labels
from zoo.io.terms import parse
from zoo.models.base import Check, Draws, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.slopes import read_slopes, within_clusters
from zoo.models.binary.numerics.link import Link, probabilities
from zoo.models.binary.results import known_predictors
from zoo.models.binary.spec import NO_SCALE
from zoo.models.spec import Priors
from zoo.numerics.jit import Array

DRAWS, BATCHES = 200, 20
FALSE_ALARM = 0.02  # over all the terms that are tried
LEAST_EXCESS = 0.05
MOST_LEANING = 0.25  # of a change in the prior's scale, on the log scale, that may pass to an SD
FEWEST_CLUSTERS = 8


def separation(o: Outcomes) -> list[Check]:
    if len(o.design.names) == 1:
        return []
    if not len(o.separating):
        return [Check("separation", True, "No combination of the covariates separates the events from the rest.")]
    names = listing(np.array(o.design.names[1:])[np.abs(o.separating[:, 1:]).max(axis=0) > 1e-6])
    remedy = (
        "No flag mends it: the data show the direction of that effect, but its size comes from the prior. Merge rare "
        "categories, or quote the risk difference."
    )
    return [Check("separation", False, f"Separation by {names}: on one side of it, every outcome is the same.", remedy)]


def cluster_sd(p: Priors, draws: Draws) -> Check:
    """Stretch the prior of the clusters' effects. The mean of log `sd_unit` follows at a rate that is its covariance
    with the log prior's derivative: 1 if the data say nothing, and 0 if they decide."""
    if scaled := p["sd_scale"] != NO_SCALE:
        pull = (draws["overall_sd"] / p["sd_scale"]) ** 2
    else:
        each = draws["component_mean"] ** 2 / p["mean_variance"] - 2 * p["variance_scale"] / draws["component_variance"]
        pull = each.sum(axis=1)
    if "slope_scale" in draws:
        pull = pull + ((draws["slope_scale"] / p["slope_sd_scale"]) ** 2).sum(axis=1)
    log_sd = np.log(draws["sd_unit"])
    products = (log_sd - log_sd.mean()) * (pull - pull.mean())
    batches = [part.mean() for part in np.array_split(products, min(BATCHES, len(products)))]
    rate, error = products.mean(), np.std(batches) / np.sqrt(len(batches))
    passed = rate < MOST_LEANING + 2 * error
    detail = (
        f"A prior twice as wide would change sd_unit by about {2 ** np.clip(rate, -1, 1) - 1:+.0%}"
        f"{'' if passed else ', so it leans on the prior'}."
    )
    remedy = (
        "No flag mends it: do not rely on the size of sd_unit or of the effects within a cluster. Quote the effects in "
        "the population."
    )
    return Check(
        "cluster SD", passed, detail, remedy if scaled else f"Try the default prior. If it fails too: n{remedy[1:]}"
    )


def _candidates(o: Outcomes, formula: str) -> dict[str, Array]:
    """What could be added to `--slopes`, with its columns: the covariates' terms, or the numbers inside them."""
    terms, found = parse(o.design.formula), dict[str, Array]()
    texts = {
        name: f"`{name}`" if terms.columns[name] == [name] and not name.isidentifier() else name
        for name in terms.factors
    }
    tried = [[texts[f.expr] for f in term.factors] for term in terms.formula if str(term) != "1"]
    taken = {column for used in parse(formula or "1").columns.values() for column in used}
    uses = {texts[name]: set(used) for name, used in terms.columns.items()}
    for name in o.columns:
        if not holds_labels(o.columns.astype({name: o.columns[name].dtype}), name, "1"):
            tried.append([text := name if name.isidentifier() else f"`{name}`"])
            uses[text] = {name}
    for factors in tried:
        used, text = set().union(*(uses[factor] for factor in factors)), ":".join(factors)
        if not used & taken:
            with suppress(InputError):
                more = read_slopes(f"{formula} + {text}" if formula else text, o.design, o.columns, o.unit, o.trials)
                found[text] = (o.distinct @ more.mapping)[o.kind, len(o.slopes.names) if o.slopes else 0 :]
                taken |= used
    return found


def _cluster_scores(o: Outcomes, link: Link, draws: Draws, z: Array) -> Array:
    """For each cluster and column of z, the posterior means of U, U^2 - V and V, where U is the score for a slope
    of its own on that column, and V the information."""
    starts, x, total = np.flatnonzero(np.diff(o.unit, prepend=-1)), o.distinct[o.kind], 0.0
    few = thinned(draws, DRAWS)
    for k in range(size := len(few["sd_unit"])):
        eta = known_predictors(o, {name: values[k : k + 1] for name, values in few.items()}, x, o.unit)[0]
        low, high = (probabilities(link, eta + step) for step in (-1e-3, 1e-3))
        chance, rise = ((low + high) / 2).clip(1e-9, 1 - 1e-9), (high - low) / 2e-3
        gain = rise / (chance * (1 - chance))
        u = np.add.reduceat((gain * (o.y - o.trials * chance))[:, None] * z, starts)
        v = np.add.reduceat((gain * rise * o.trials)[:, None] * z**2, starts)
        total = total + np.array([u, u**2 - v, v])
    return np.asarray(total) / size


def slopes_differ(o: Outcomes, link: Link, formula: str, draws: Draws) -> list[Check]:
    candidates = _candidates(o, formula) if len(o.units) >= FEWEST_CLUSTERS else {}
    return []
