"""Whether the model suits the data."""

import shlex
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import stats

from zoo.errors import InputError, listing
from zoo.io.formulas.design import formula_columns
from zoo.io.formulas.terms import parse
from zoo.io.tables.table import name_key
from zoo.models.base import Check, Draws, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.slopes import read_slopes
from zoo.models.binary.numerics.link import Link, probabilities
from zoo.models.binary.results import known_predictors
from zoo.models.binary.spec import NO_SCALE
from zoo.models.spec import Priors
from zoo.numerics.jit import Array

FEWEST_DRAWS, MOST_DRAWS, MOST_VALUES, BATCHES = 20, 200, 2e7, 20
FALSE_ALARM = 0.02  # over all the terms that are tried for slopes
LEAST_RATIO = 1.1  # of variances. The fitted intercepts take up some of the excess, so an interval loses more.
MOST_LEANING = 1 / 3  # of a change in the prior's scale, on the log scale, that may pass to an SD
CLUSTERS_PER_SCORE = 15  # that the score test needs


def separation(o: Outcomes) -> list[Check]:
    if len(o.design.names) == 1:
        return []
    if not len(o.separating):
        return [Check("separation", True, "No combination of the covariates separates the events from the rest.")]
    names = listing(np.array([own.text for own in o.design.labels[1:]])[np.abs(o.separating[:, 1:]).max(axis=0) > 1e-6])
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
    first = "No flag mends it" if scaled else "Try --prior preset=scaled, which allows a small SD. If that fails too"
    remedy = f"{first}: quote the effects in the population, and not the size of sd_unit or of those within a cluster."
    return Check("cluster SD", passed, detail, remedy)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _with(formula: str, term: str) -> str:
    return f"{formula} + {term}" if formula else term


def _candidates(o: Outcomes, formula: str) -> dict[str, Array]:
    """What `--slopes` would take besides `formula`, with its columns. Each column of the user's gives one term:
    the number itself if the covariates allow that, or else the first that uses it."""
    terms, found = parse(o.design.formula), dict[str, Array]()
    tried = [(_quoted(name), {name}) for name in o.columns if o.columns[name].dtype == float]
    for term in terms.formula:
        names = [factor.expr for factor in term.factors if factor.expr in terms.columns]
        text = ":".join(_quoted(name) if terms.columns[name] == [name] else name for name in names)
        tried.append((text, {column for name in names for column in terms.columns[name]}))
    taken = set(map(name_key, formula_columns(formula or "1")))
    for text, used in tried:
        if used and taken.isdisjoint(map(name_key, used)):
            with suppress(InputError):
                more = read_slopes(_with(formula, text), o.design, o.columns, o.unit, o.trials)
                new = [name not in o.slopes.names for name in more.names] if o.slopes else slice(None)
                found[text] = (o.distinct @ more.mapping[:, new])[o.kind]
                taken.update(map(name_key, used))
    return found


class _Scores(NamedTuple):
    """For effects of each cluster's own on some columns, given the fitted effects in each draw."""

    observed: Array  # (cluster, column, draw)
    replicated: Array
    information: Array  # (cluster, column, column), averaged over the draws


def _scores(o: Outcomes, link: Link, draws: Draws, z: Array, rng: np.random.Generator) -> _Scores:
    starts = np.flatnonzero(np.diff(o.unit, prepend=-1))
    few = thinned(draws, int(np.clip(MOST_VALUES / z.size, FEWEST_DRAWS, MOST_DRAWS)))
    x, size = o.distinct[o.kind], len(few["sd_unit"])
    weights, both = np.zeros(len(x)), np.empty((2, len(starts), z.shape[1], size))
    for k in range(size):
        eta = known_predictors(o, {name: values[k : k + 1] for name, values in few.items()}, x, o.unit)[0]
        low, high = (probabilities(link, eta + step) for step in (-1e-3, 1e-3))
        chance, rise = ((low + high) / 2).clip(1e-9, 1 - 1e-9), (high - low) / 2e-3
        gain = rise / (chance * (1 - chance))
        for own, y in zip(both, (o.y, rng.binomial(o.trials.astype(np.int64), chance)), strict=True):
            own[..., k] = np.add.reduceat((gain * (y - o.trials * chance))[:, None] * z, starts)
        weights += gain * rise * o.trials / size
    each = zip(np.split(z, starts[1:]), np.split(weights, starts[1:]), strict=True)
    return _Scores(both[0], both[1], np.array([(own.T * weight) @ own for own, weight in each]))


def _spread_of_last(observed: Array, replicated: Array, information: Array) -> tuple[float, float]:
    """How many times the model's variance the last column's scores have, and the chance of so much by luck.

    That is the smaller of two. A posterior predictive one has power where clusters are large. Where they are small
    their fitted effects hide the misfit, and the score test for the variance, with those integrated out, is needed.
    """
    fitted = np.linalg.pinv(information[:, :-1, :-1], rtol=1e-8, hermitian=True) @ information[:, :-1, -1:]
    seen, copies = (((u[:, -1] - (fitted * u[:, :-1]).sum(axis=1)) ** 2).sum(axis=0) for u in (observed, replicated))
    scale = copies.var() / copies.mean()
    chance = stats.gamma.sf(seen.mean(), copies.mean() / scale, scale=scale) if copies.mean() > 1e-6 else 1.0
    excess = observed @ observed.swapaxes(1, 2) / observed.shape[2] - information
    last, (j, k) = excess[:, -1, -1], np.tril_indices(excess.shape[1] - 1)
    others = np.column_stack([observed.mean(axis=2), excess[:, j, k]])  # the scores of what was estimated
    if len(last) >= CLUSTERS_PER_SCORE * others.shape[1]:
        own = last - others @ np.linalg.lstsq(others - others.mean(axis=0), last - last.mean())[0]
        chance = np.fmin(chance, stats.norm.sf(own.mean() / own.std() * np.sqrt(len(own))))
    return max(1 + float(last.sum() / information[:, -1, -1].sum()), 0.0), float(chance)


def slopes_differ(o: Outcomes, link: Link, formula: str, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Left out where nothing changes within clusters, so that there is no slope to differ."""
    if not (candidates := _candidates(o, formula)):
        fitted = f"Each cluster has its own slope on {listing(o.slopes.names)}." if o.slopes else ""
        return [Check("slopes", True, fitted)] if fitted else []
    have = (o.distinct @ o.slopes.mapping)[o.kind] if o.slopes else np.empty((len(o.y), 0))
    z = np.column_stack([have, *candidates.values()])
    scores = _scores(o, link, draws, np.column_stack([np.ones(len(z)), z - z.mean(axis=0)]), rng)
    terms, found = [text for text, own in candidates.items() for _ in own.T], []
    for k, text in enumerate(terms, start=1 + have.shape[1]):
        at = [*range(1 + have.shape[1]), k]
        ratio, chance = _spread_of_last(scores[0][:, at], scores[1][:, at], scores[2][:, at][:, :, at])
        found.append((ratio > LEAST_RATIO and chance < FALSE_ALARM / len(terms), ratio, text))
    failed, ratio, text = max(found)
    detail = f"The clusters' own trends in {text} vary {ratio:.2f} times as much as one shared slope allows"
    if not failed:
        return [Check("slopes", True, f"{detail}, which is {'little' if ratio <= LEAST_RATIO else 'within chance'}.")]
    wanted = formula
    for more in dict.fromkeys(term for fails, _, term in sorted(found, reverse=True) if fails):
        with suppress(InputError):  # together they may be too many
            read_slopes(both := _with(wanted, more), o.design, o.columns, o.unit, o.trials)
            wanted = both
    remedy = f"{'Use' if formula else 'Add'} --slopes {shlex.quote(wanted)}."
    return [Check("slopes", False, f"{detail}: slopes differ between clusters, so intervals are too narrow.", remedy)]
