"""Checks of whether the model suits the data: separation, the prior's hold on the SD, and slopes that differ."""

import shlex
from typing import NamedTuple

import numpy as np
from scipy import stats

from zoo.errors import InputError, listing
from zoo.io.formulas.design import formula_columns
from zoo.io.formulas.terms import parse
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import groups_of
from zoo.io.tables.labels import in_formula
from zoo.io.tables.spelling import name_key
from zoo.models.base import Check, Draws, thinned
from zoo.models.binary.data import Outcomes, Slopes
from zoo.models.binary.data.slopes import read_slopes
from zoo.models.binary.link_function import Link, probabilities
from zoo.models.binary.results import cluster_predictors
from zoo.models.binary.spec import NO_SCALE
from zoo.models.clustering import check_clustering, glmm_command, random_intercepts
from zoo.models.spec import Priors
from zoo.numerics.jit import Array, Rng

# On the log scale, this share of a change in the prior's scale may pass to the estimate of the SD.
MOST_SENSITIVITY = 1 / 3

# The Monte Carlo error of that sensitivity comes from this many batch means.
BATCHES = 20

# The check of slopes uses fewer draws on larger data, to keep to about this many values.
MOST_VALUES = 2e7
FEWEST_DRAWS = 20
MOST_DRAWS = 200

# The probability of a false alarm, over all the terms that are tried for slopes.
FALSE_ALARM = 0.02

# A smaller ratio of variances does not matter. It is low because the fitted intercepts hide some of the excess.
LEAST_VARIANCE_RATIO = 1.1

# The score test needs this many clusters for each estimated parameter.
CLUSTERS_PER_PARAMETER = 15

# The inverse link's derivative is a central difference over this distance on each side.
DERIVATIVE_STEP = 1e-3

# A covariate with a smaller weight than this in every separating direction takes no part in the separation.
NEGLIGIBLE_WEIGHT = 1e-6


def check_separation(outcomes: Outcomes) -> list[Check]:
    """Check that no covariates separate the events from the non-events. A model without covariates has no check."""
    if len(outcomes.design.names) == 1:
        return []
    if not len(outcomes.separating):
        return [Check("separation", True, "No combination of the covariates separates the events from the non-events.")]

    labels = np.array([label.text for label in outcomes.design.labels[1:]])
    is_involved = np.abs(outcomes.separating[:, 1:]).max(axis=0) > NEGLIGIBLE_WEIGHT
    detail = (
        f"Separation by {listing(labels[is_involved])}: on one side of a threshold, every outcome is the same. The "
        "data show the direction of the effect, but the size of the coefficient comes from the prior."
    )
    remedy = "No flag fixes separation. Merge rare categories, or quote the risk difference and not the odds ratio."
    return [Check("separation", False, detail, remedy)]


def check_level_above(outcomes: Outcomes, dataset: Dataset, slopes: str, draws: Draws, rng: Rng) -> list[Check]:
    """Check that the clusters' effects are not alike within some unused column, such as the patients' clinic."""
    roles = dataset.roles
    effects = draws["unit_effect"].mean(axis=0)
    rows = np.bincount(outcomes.unit)
    mean_covariates = [np.bincount(outcomes.unit, column) / rows for column in outcomes.x.T[1:]]

    def remedy(column: str) -> str:
        unit = ":".join(map(in_formula, roles["unit"].split("*")))
        unit_term = f"(1 + {slopes} | {unit})" if slopes else f"(1 | {unit})"
        trials = ["--trials", roles["trials"]] if "trials" in roles else []
        command = glmm_command(dataset, [dataset.covariates, random_intercepts(column), unit_term], "binomial", *trials)
        return (
            "This model has only one level of clusters. Fit both levels with this command, adding any other flags "
            f"that your data need: {command}"
        )

    groupings = groups_of(dataset.groupings, outcomes.units)
    return check_clustering(effects - effects.mean(), groupings, mean_covariates, remedy, rng)


def check_cluster_sd(priors: Priors, draws: Draws) -> Check:
    """Check how far `sd_unit` would follow if the prior of the clusters' effects were stretched.

    The derivative of the posterior mean of log `sd_unit`, in the log of the stretch, is the posterior covariance of log
    `sd_unit` with the log prior's derivative. It is 1 if the data say nothing, and 0 if the data decide.
    """
    # `prior_derivative` leaves out constants, which do not change a covariance.
    has_overall_sd = priors["sd_scale"] != NO_SCALE
    if has_overall_sd:
        prior_derivative = (draws["overall_sd"] / priors["sd_scale"]) ** 2
    else:
        from_means = draws["component_mean"] ** 2 / priors["mean_variance"]
        from_variances = -2 * priors["variance_scale"] / draws["component_variance"]
        prior_derivative = (from_means + from_variances).sum(axis=1)
    if "slope_scale" in draws:
        prior_derivative += ((draws["slope_scale"] / priors["slope_sd_scale"]) ** 2).sum(axis=1)

    log_sd = np.log(draws["sd_unit"])
    products = (log_sd - log_sd.mean()) * (prior_derivative - prior_derivative.mean())
    sensitivity = products.mean()
    batch_means = [batch.mean() for batch in np.array_split(products, min(BATCHES, len(products)))]
    standard_error = np.std(batch_means) / np.sqrt(len(batch_means))
    passed = sensitivity < MOST_SENSITIVITY + 2 * standard_error

    change = 2 ** np.clip(sensitivity, -1, 1) - 1
    verdict = "" if passed else ", so the estimate depends on the prior"
    detail = (
        f"A prior twice as wide would change the SD of the random intercepts (sd_unit) by about {change:+.0%}{verdict}."
    )
    advice = "quote the effects in the population, and not sd_unit or the size of the effects within a cluster."
    if has_overall_sd:
        remedy = f"No flag fixes this, so {advice}"
    else:
        remedy = f"Try --prior preset=scaled, which allows a small SD. If the check still fails, {advice}"
    return Check("cluster SD", passed, detail, remedy)


class _Scores(NamedTuple):
    """The log likelihood's derivatives in cluster-specific coefficients of some columns, at the fitted effects."""

    observed: Array  # (cluster, column, draw)
    replicated: Array  # The same for posterior predictive data.
    information: Array  # (cluster, column, column), averaged over the draws

    def of_columns(self, columns: list[int]) -> "_Scores":
        information = self.information[:, columns][:, :, columns]
        return _Scores(self.observed[:, columns], self.replicated[:, columns], information)


class _SlopeTest(NamedTuple):
    """The result for one column. Results sort from the least worrying to the most."""

    failed: bool
    variance_ratio: float
    term: str


def check_slopes(outcomes: Outcomes, link: Link, formula: str, draws: Draws, rng: Rng) -> list[Check]:
    """Check that the clusters share each slope that `formula`, the value of `--slopes`, does not let differ.

    There is no check if no covariate changes within clusters.
    """
    candidates = _candidate_terms(outcomes, formula)
    if not candidates:
        if outcomes.slopes:
            return [Check("slopes", True, f"Each cluster has its own slope on {listing(outcomes.slopes.names)}.")]
        return []

    z = np.column_stack([outcomes.slope_terms, *candidates.values()])
    intercept_and_slopes = np.column_stack([np.ones(len(z)), z - z.mean(axis=0)])
    scores = _cluster_scores(outcomes, link, draws, intercept_and_slopes, rng)
    n_fitted = 1 + outcomes.slope_terms.shape[1]
    term_of_column = [term for term, columns in candidates.items() for _ in range(columns.shape[1])]

    tests = []
    for column, term in enumerate(term_of_column, start=n_fitted):
        variance_ratio, p_value = _test_last_column(scores.of_columns([*range(n_fitted), column]))
        failed = variance_ratio > LEAST_VARIANCE_RATIO and p_value < FALSE_ALARM / len(term_of_column)
        tests.append(_SlopeTest(failed, variance_ratio, term))
    tests.sort(reverse=True)

    worst = tests[0]
    detail = (
        f"The clusters' own trends in {worst.term} vary {worst.variance_ratio:.2f} times as much as one shared slope "
        "allows"
    )
    if not worst.failed:
        verdict = "is too little to matter" if worst.variance_ratio <= LEAST_VARIANCE_RATIO else "may be chance"
        return [Check("slopes", True, f"{detail}, which {verdict}.")]

    advised = formula
    for term in dict.fromkeys(test.term for test in tests if test.failed):
        if _try_slopes(outcomes, _add_term(advised, term)):  # All the terms together may be too many.
            advised = _add_term(advised, term)
    remedy = f"{'Use' if formula else 'Add'} --slopes {shlex.quote(advised)}."
    detail += ". The slopes differ between clusters, so the credible intervals are too narrow."
    return [Check("slopes", False, detail, remedy)]


def _add_term(formula: str, term: str) -> str:
    return f"{formula} + {term}" if formula else term


def _try_slopes(outcomes: Outcomes, formula: str) -> Slopes | None:
    """Return the slopes of this formula, or None if `--slopes` would refuse it."""
    try:
        return read_slopes(formula, outcomes.design, outcomes.columns, outcomes.unit, outcomes.trials)
    except InputError:
        return None


def _candidate_terms(outcomes: Outcomes, formula: str) -> dict[str, Array]:
    """Return the terms that `--slopes` would take besides `formula`, each with its values as (row, column).

    Each of the user's columns gives one term: the number itself if the covariates allow that, or else the first term of
    the covariates that uses the column.
    """
    numeric = [name for name in outcomes.columns if outcomes.columns[name].dtype == float]
    terms_and_columns = [(in_formula(name), {name}) for name in numeric]
    parsed = parse(outcomes.design.formula)
    for term in parsed.formula:
        factors = [factor.expr for factor in term.factors if factor.expr in parsed.columns]
        spellings = [in_formula(factor) if parsed.columns[factor] == [factor] else factor for factor in factors]
        columns = {column for factor in factors for column in parsed.columns[factor]}
        terms_and_columns.append((":".join(spellings), columns))

    fitted_names = outcomes.slopes.names if outcomes.slopes else []
    used_keys = {name_key(column) for column in formula_columns(formula or "1")}
    candidates = {}
    for text, columns in terms_and_columns:
        keys = {name_key(column) for column in columns}
        if not keys or keys & used_keys:
            continue
        slopes = _try_slopes(outcomes, _add_term(formula, text))
        if slopes:
            is_new = [name not in fitted_names for name in slopes.names]
            candidates[text] = (outcomes.distinct_x @ slopes.mapping[:, is_new])[outcomes.design_row]
            used_keys |= keys
    return candidates


def _cluster_scores(outcomes: Outcomes, link: Link, draws: Draws, z: Array, rng: Rng) -> _Scores:
    """Return the scores for the columns of `z`, which is (row, column)."""
    draws = thinned(draws, int(np.clip(MOST_VALUES / z.size, FEWEST_DRAWS, MOST_DRAWS)))
    n_draws = len(draws["sd_unit"])
    starts = np.flatnonzero(np.diff(outcomes.unit, prepend=-1))
    x = outcomes.x
    trials = outcomes.trials

    observed = np.empty((len(starts), z.shape[1], n_draws))
    replicated = np.empty_like(observed)
    row_information = np.zeros(len(x))
    for k in range(n_draws):
        one_draw = {name: values[k : k + 1] for name, values in draws.items()}
        eta = cluster_predictors(outcomes, one_draw, x, outcomes.unit)[0]
        below = probabilities(link, eta - DERIVATIVE_STEP)
        above = probabilities(link, eta + DERIVATIVE_STEP)
        probability = ((below + above) / 2).clip(1e-9, 1 - 1e-9)
        derivative = (above - below) / (2 * DERIVATIVE_STEP)
        score_per_event = derivative / (probability * (1 - probability))

        replicate = rng.binomial(trials.astype(np.int64), probability)
        for scores, y in ((observed, outcomes.y), (replicated, replicate)):
            row_scores = score_per_event * (y - trials * probability)
            scores[..., k] = np.add.reduceat(row_scores[:, None] * z, starts)
        row_information += score_per_event * derivative * trials / n_draws

    by_cluster = zip(np.split(z, starts[1:]), np.split(row_information, starts[1:]), strict=True)
    information = np.array([(cluster_z.T * weights) @ cluster_z for cluster_z, weights in by_cluster])
    return _Scores(observed, replicated, information)


def _test_last_column(scores: _Scores) -> tuple[float, float]:
    """Return how many times the model's variance the last column's scores have, and the p-value of that excess.

    The p-value is the smaller of two. A posterior predictive test has power where clusters are large. Where clusters
    are small their fitted effects hide the misfit, and the score test for a variance component is needed.
    """
    observed, _, information = scores

    # The score for a variance of the cluster-specific coefficients, with the effects integrated out.
    variance_scores = observed @ observed.swapaxes(1, 2) / observed.shape[2] - information
    tested = variance_scores[:, -1, -1]
    variance_ratio = max(1 + float(tested.sum() / information[:, -1, -1].sum()), 0.0)

    p_value = _predictive_p_value(scores)
    rows, columns = np.tril_indices(variance_scores.shape[1] - 1)
    nuisance = np.column_stack([observed.mean(axis=2), variance_scores[:, rows, columns]])
    if len(tested) >= CLUSTERS_PER_PARAMETER * nuisance.shape[1]:
        regression = np.linalg.lstsq(nuisance - nuisance.mean(axis=0), tested - tested.mean())[0]
        efficient = tested - nuisance @ regression
        p_value = np.fmin(p_value, stats.norm.sf(efficient.mean() / efficient.std() * np.sqrt(len(efficient))))
    return variance_ratio, float(p_value)


def _predictive_p_value(scores: _Scores) -> float:
    """Compare the last column's sum of squared scores, adjusted for the other columns, with that of the replicates."""
    information = scores.information
    regression = np.linalg.pinv(information[:, :-1, :-1], rtol=1e-8, hermitian=True) @ information[:, :-1, -1:]

    def sum_of_squares(values: Array) -> Array:
        adjusted = values[:, -1] - (regression * values[:, :-1]).sum(axis=1)
        return (adjusted**2).sum(axis=0)

    replicated = sum_of_squares(scores.replicated)
    if not replicated.mean() > 1e-6:
        return 1.0

    # There are too few replicates to count a small tail, so a gamma distribution is matched to their moments.
    scale = replicated.var() / replicated.mean()
    return stats.gamma.sf(sum_of_squares(scores.observed).mean(), replicated.mean() / scale, scale=scale)
