"""Checks of whether the panel model suits the data.

Dispersion and persistence are posterior predictive checks. The checks of the policy's effect are least-squares
contrasts in the linearised model. A check fails only if the misfit is beyond chance and large enough to matter.
"""

import numpy as np
from scipy import sparse

from zoo.errors import counted
from zoo.models.base import Check, Draws, thinned
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.policy import Policy
from zoo.models.panel.data.timing import Adoption
from zoo.models.panel.regression import UNINFORMATIVE_SE, WorkingModel, least_squares, working_model
from zoo.models.panel.terms import PanelTerms
from zoo.numerics.poisson import LARGEST_MEAN
from zoo.numerics.spans import continued

# How many draws a posterior predictive check uses.
REPLICATES = 60

# A misfit of this many standard errors is beyond chance. Each check then fails about once in a hundred good fits.
BEYOND_CHANCE = 2.7

# A statistic must also exceed its replicate in this share of the draws.
LEAST_SHARE_OF_DRAWS = 0.95

# An interval is about a tenth too narrow if the variance is this multiple of the model's, or if the autocorrelation
# exceeds the model's by this much.
EXCESS_VARIANCE = 1.2
EXCESS_CORRELATION = 0.1

# A change in the effect matters if it exceeds both this much on the log scale and this share of the effect.
LEAST_CHANGE = 0.02
LEAST_RELATIVE_CHANGE = 0.2

# With fewer treated units, whatever else happened in them is likely to pass for the policy.
FEWEST_TREATED_UNITS = 5

# Added to the variance in Pearson's statistic, so that one count where hardly any is expected cannot decide the check.
VARIANCE_FLOOR = 0.1

# The persistence check needs this many pairs of successive periods, and this many periods.
FEWEST_PAIRS = 10
FEWEST_PERIODS = 3

# The rounds of iterative proportional fitting that match the totals of the units and the periods.
MATCHING_ROUNDS = 3

# Residuals are clipped at this many SDs, so that one outlier cannot decide the correlation.
LARGEST_RESIDUAL = 4

PERSISTENCE_REMEDIES = {
    "none": "Add --robust, which turns on --errors persistent.",
    "independent": "Use --errors persistent in place of independent errors.",
    "persistent": "No flag mends it: trust the wider of this interval and the clustered one.",
}


def checks(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Return the checks that these data allow."""
    data = terms.data
    few_draws = thinned(draws, REPLICATES)
    results = [_dispersion(terms, few_draws, rng), _persistence(terms, few_draws, rng)]

    if data.policy is not None:
        working = working_model(terms, draws)
        has_event_study = terms.event_study is not None
        if data.adoption is not None:
            # beta lacks the design's first column, which is the intercept's.
            effect = draws["beta"][:, data.adoption.column - 1].mean()
            results.append(_changing_effect(data, data.adoption, working, effect, has_event_study))
            results.append(_trend_before_adoption(data, data.adoption, working, effect))
        if not has_event_study:
            results.append(_unit_levels(data, data.policy, working, draws))
        results.append(_treated_units(data, data.policy))
    return [check for check in results if check is not None]


def _exceeds_replicates(observed: np.ndarray, replicated: np.ndarray) -> bool:
    """Whether a statistic of the data is beyond chance, given its value and a replicate's at each draw."""
    excess = observed - replicated
    return bool(excess.mean() > BEYOND_CHANCE * replicated.std() and np.mean(excess > 0) > LEAST_SHARE_OF_DRAWS)


def _dispersion(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> Check:
    """Compare Pearson's statistic with that of replicated counts."""
    mean = np.exp(terms.log_mean(draws, with_errors=True))
    observed = np.mean((terms.data.y - mean) ** 2 / (mean + VARIANCE_FLOOR), axis=1)
    replicated = np.mean((rng.poisson(mean) - mean) ** 2 / (mean + VARIANCE_FLOOR), axis=1)
    ratio = float(observed.mean() / replicated.mean())
    is_beyond_chance = _exceeds_replicates(observed, replicated)

    # The unit and period effects absorb some overdispersion, so the ratio understates it. The rough fit's dispersion
    # does not, because it is divided by the residual degrees of freedom.
    if is_beyond_chance and terms.errors == "none" and terms.event_study is None:
        ratio = max(ratio, terms.data.rough.dispersion)

    allows = "the Poisson distribution allows" if terms.errors == "none" else "the model allows"
    if ratio < EXCESS_VARIANCE or not is_beyond_chance:
        return Check("dispersion", True, f"The counts vary {ratio:.2f} times as much as {allows}.")

    detail = (
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as {allows}, so intervals are too narrow."
    )
    if terms.errors == "none":
        remedy = f"{PERSISTENCE_REMEDIES['none']} --overdispersion is enough only if the persistence check passes."
    else:
        remedy = "No flag mends it. If rows repeat a unit and period, add covariates that tell them apart, or sum them."
    return Check("dispersion", False, detail, remedy)


class _ResidualAutocorrelation:
    """The lag-one correlation of the units' Pearson residuals. Rows that share a unit and period are added up."""

    def __init__(self, data: PanelData) -> None:
        # The spare date keeps one unit's last period from adjoining the next unit's first.
        dates_per_unit = data.calendar[-1] + 2
        keys = data.unit * dates_per_unit + data.date
        cell_keys, first_row, self.cell = np.unique(keys, return_index=True, return_inverse=True)
        self.unit = data.unit[first_row]
        self.time = data.time[first_row]
        self.cells_with_successor = np.flatnonzero(np.diff(cell_keys) == 1)

    def __call__(self, y: np.ndarray, mean: np.ndarray, error_variance: float) -> float:
        """Return the correlation for the rows' counts and means, given the variance of the errors in the log rate."""
        y = np.bincount(self.cell, y)
        mean = np.bincount(self.cell, mean)

        # The totals of the units and periods are matched, so that data and replicates are treated alike. The weights
        # are those of quasi-likelihood, for counts with the variance mean + error_variance * mean^2.
        for _ in range(MATCHING_ROUNDS):
            for index in (self.unit, self.time):
                weight = 1 / (1 + error_variance * mean)
                ratio = np.bincount(index, y * weight) / np.bincount(index, mean * weight).clip(1e-300)
                mean = mean * ratio[index]

        residual = (y - mean) / np.sqrt(mean + error_variance * mean**2 + 1e-9)
        limit = LARGEST_RESIDUAL * residual.std()
        residual = np.clip(residual, -limit, limit)
        earlier = residual[self.cells_with_successor]
        later = residual[self.cells_with_successor + 1]
        return float(earlier @ later / np.sqrt((earlier @ earlier) * (later @ later) + 1e-300))


def _persistence(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> Check | None:
    """Compare the autocorrelation of the residuals with that of counts that are replicated with new errors."""
    data = terms.data
    autocorrelation = _ResidualAutocorrelation(data)
    if len(autocorrelation.cells_with_successor) < FEWEST_PAIRS or len(data.times) < FEWEST_PERIODS:
        return None

    means = np.exp(terms.log_mean(draws, with_errors=False))
    error_sds = draws.get("sd_cell", np.zeros(len(means)))
    replicates = rng.poisson(np.minimum(means * np.exp(_new_errors(terms, draws, error_sds, rng)), LARGEST_MEAN))
    observed = np.empty(len(means))
    replicated = np.empty(len(means))
    for draw, mean in enumerate(means):
        observed[draw] = autocorrelation(data.y, mean, error_sds[draw] ** 2)
        replicated[draw] = autocorrelation(replicates[draw], mean, error_sds[draw] ** 2)

    passed = observed.mean() - replicated.mean() < EXCESS_CORRELATION or not _exceeds_replicates(observed, replicated)
    consequence = "" if passed else ", so the intervals are too narrow"
    detail = (
        f"A unit's residuals have a correlation of {observed.mean():.2f} from one period to the next, where the model "
        f"expects {replicated.mean():.2f}{consequence}."
    )
    return Check("persistence", bool(passed), detail, PERSISTENCE_REMEDIES[terms.errors])


def _new_errors(terms: PanelTerms, draws: Draws, error_sds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw errors for the fitted rows as if their units were new, as a (draw, row) array."""
    data = terms.data
    errors = terms.persistent_errors
    if errors is None:
        return error_sds[:, None] * rng.standard_normal((len(error_sds), len(data.y)))

    new_unit = data.unit + len(data.units)
    values, column = continued(errors.spans, draws[errors.name], errors.sd_and_rho(draws), new_unit, data.date, rng)
    return values[:, column]


def _extra_coefficient(
    data: PanelData, working: WorkingModel, regressor: np.ndarray, rows: np.ndarray
) -> tuple[float, float]:
    """Return the coefficient of one further regressor, and its standard error."""
    extra_column = sparse.csr_array(regressor[:, None].astype(float))
    estimates, standard_errors = least_squares(data, working, extra_column, rows)
    return estimates[-1], standard_errors[-1]


def _matters(change: float, se: float, effect: float) -> bool:
    """Whether a change in the policy's effect is beyond chance, and large both in itself and beside the effect."""
    return abs(change) > max(BEYOND_CHANCE * se, LEAST_CHANGE, LEAST_RELATIVE_CHANGE * abs(effect))


def _changing_effect(
    data: PanelData, adoption: Adoption, working: WorkingModel, effect: float, has_event_study: bool
) -> Check | None:
    """Test for a trend in the effect. The trend is in log time, since most effects that change do so fastest early."""
    longest = adoption.since.max()
    if longest < 1:
        return None

    # The regressor runs from 0 at adoption to 1 at the longest time since, so its coefficient is the whole change.
    log_time = np.log1p(adoption.since.clip(0)) / np.log1p(longest)
    change, se = _extra_coefficient(data, working, log_time, rows=np.ones(len(log_time), bool))
    if not se < UNINFORMATIVE_SE:
        return None

    allowance = ", which the event study allows for" if has_event_study else ""
    detail = (
        f"The effect on the log rate changes by {change:+.3f} (standard error {se:.3f}) over the "
        f"{counted(longest, 'period')} after adoption{allowance}."
    )
    remedy = "Add --event-study: one coefficient misstates an effect that changes, and its total."
    return Check("changing effect", has_event_study or not _matters(change, se, effect), detail, remedy)


def _trend_before_adoption(data: PanelData, adoption: Adoption, working: WorkingModel, effect: float) -> Check | None:
    """Test whether units drift from the others before they adopt, by enough to bias the effect if the drift went on."""
    is_before = adoption.is_before(data.unit)
    if not is_before.any():
        return None
    lead = np.where(is_before, adoption.since, 0)
    drift, se = _extra_coefficient(data, working, lead, rows=~adoption.treated)
    if not se < UNINFORMATIVE_SE:
        return None

    # The bias is the drift over the time between the average row before adoption and the average treated row.
    periods_apart = adoption.since[adoption.treated].mean() - lead[is_before].mean()
    passed = not _matters(drift * periods_apart, se * periods_apart, effect)
    detail = (
        f"Before they adopt the policy, units' log rates drift from the others' by {drift:+.4f} a period (standard "
        f"error {se:.4f})."
    )
    remedy = (
        "No flag mends it: the effect may be that drift going on, so do not read it as causal. --event-study plots it."
    )
    return Check("trend before adoption", passed, detail, remedy)


def _unit_levels(data: PanelData, policy: Policy, working: WorkingModel, draws: Draws) -> Check | None:
    """Make Hausman's test of the model's assumption that the unit effects are unrelated to the policy."""
    columns = policy.changed_columns(data.x)
    if len(columns) == 0:
        return None
    column = columns[0]
    no_regressors = sparse.csr_array((len(data.y), 0))
    estimates, standard_errors = least_squares(data, working, no_regressors, rows=np.ones(len(data.y), bool))
    within_estimate = estimates[column - 1]
    se = standard_errors[column - 1]
    if not se < UNINFORMATIVE_SE:
        return None

    # Under the assumption, the variance of the difference is the difference of the variances. Both are estimates, so
    # their difference could be negative, and has a floor. A difference within one posterior SD does not matter.
    posterior = draws["coefficient"][:, column]
    difference_se = np.sqrt(max(se**2 - posterior.var(), se**2 / 4))
    passed = abs(within_estimate - posterior.mean()) < max(BEYOND_CHANCE * difference_se, posterior.std())

    scale = data.design.scale[column]
    detail = (
        f"From changes within units alone, the coefficient of {data.design.labels[column].text} is "
        f"{within_estimate / scale:.3f} (standard error {se / scale:.3f}), and with the differences between them "
        f"{posterior.mean() / scale:.3f}."
    )
    remedy = "No flag mends it: units with more of the policy differed anyway. Quote the fixed-effects estimate."
    return Check("unit levels", passed, detail, remedy)


def _treated_units(data: PanelData, policy: Policy) -> Check:
    """Count the units in which the policy changes or, if there are none, the units that have the policy."""
    count = int((data.columns[policy.column].groupby(data.unit).nunique() > 1).sum())
    finding = f"{policy.column} changes in {counted(count, 'unit')}"
    if count == 0:
        has_policy = ~np.isclose(data.x, policy.x).all(axis=1)
        count = len(np.unique(data.unit[has_policy]))
        finding = f"{counted(count, 'unit')} have {policy.column}"

    detail = f"{finding}, and {FEWEST_TREATED_UNITS} are needed."
    remedy = (
        "No flag mends it: anything else that happened in those units counts as the policy. Run zoo backtest --placebo."
    )
    return Check("treated units", count >= FEWEST_TREATED_UNITS, detail, remedy)
