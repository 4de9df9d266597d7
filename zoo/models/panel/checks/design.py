"""Checks of whether the policy's effect is identified, mostly by least-squares contrasts in the linearised model."""

import numpy as np
from scipy import sparse

from zoo.errors import counted
from zoo.models.base import Check, Draws
from zoo.models.panel.checks.residuals import BEYOND_CHANCE
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.policy import Policy
from zoo.models.panel.data.timing import Adoption
from zoo.models.panel.regression import UNINFORMATIVE_SE, WorkingModel, least_squares

# A change in the effect matters if it exceeds both this much on the log scale and this share of the effect.
LEAST_CHANGE = 0.02
LEAST_RELATIVE_CHANGE = 0.2

# With fewer treated units or clusters, whatever else happened in them is likely to pass for the policy.
FEWEST_TREATED_UNITS = 5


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


def changing_effect(data: PanelData, adoption: Adoption, working: WorkingModel, effect: float) -> Check | None:
    """Test for a trend in the effect. The trend is in log time, since most effects that change do so fastest early."""
    longest = adoption.since.max()
    if longest < 1:
        return None

    # The regressor runs from 0 at adoption to 1 at the longest time since, so its coefficient is the whole change.
    log_time = adoption.dose * np.log1p(adoption.since.clip(0)) / np.log1p(longest)
    change, se = _extra_coefficient(data, working, log_time, rows=np.ones(len(log_time), bool))
    if not se < UNINFORMATIVE_SE:
        return None

    detail = (
        f"The effect on the log rate changes by {change:+.3f} (standard error {se:.3f}) over the "
        f"{counted(longest, 'period')} after adoption."
    )
    remedy = "Add --event-study. A single coefficient misstates an effect that changes over time, and its total too."
    return Check("changing effect", not _matters(change, se, effect), detail, remedy)


def trend_before_adoption(data: PanelData, adoption: Adoption, working: WorkingModel, effect: float) -> Check | None:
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
        f"Before adoption, the adopters' trend in the log rate differs from the other units' trend by {drift:+.4f} "
        f"per period (standard error {se:.4f}). This check tests only a straight line."
    )
    remedy = (
        "No option corrects this. The estimated effect may be that trend continuing, so do not read it as causal. "
        "--event-study plots the trend. If the effect begins a known number of periods early, give --anticipation."
    )
    return Check("trend before adoption", passed, detail, remedy)


def unit_levels(data: PanelData, policy: Policy, working: WorkingModel, draws: Draws) -> Check | None:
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
        f"{within_estimate / scale:.3f} (standard error {se / scale:.3f}). This fit, which also uses differences "
        f"between units, gives {posterior.mean() / scale:.3f}."
    )
    remedy = "Add --within, which --robust turns on. Units with more of the policy had different rates to begin with."
    return Check("unit levels", passed, detail, remedy)


def treated_units(data: PanelData, policy: Policy) -> Check:
    """Count the units or clusters in which the policy changes or, if there are none, those that have the policy."""
    noun = data.cluster_noun
    count = data.count_changing_clusters(data.columns[policy.column].to_numpy())
    finding = f"{policy.column} changes in {counted(count, noun)}"
    if count == 0:
        has_policy = ~np.isclose(data.x, policy.x).all(axis=1)
        count = len(np.unique(data.cluster[has_policy]))
        finding = f"{counted(count, noun)} {'has' if count == 1 else 'have'} {policy.column}"

    detail = f"{finding}. A reliable estimate needs at least {FEWEST_TREATED_UNITS}."
    remedy = (
        f"No option corrects this. Any other change in those {noun}s is attributed to the policy. Run zoo backtest "
        "--placebo to see how often a made-up policy shows an effect."
    )
    return Check("treated units", count >= FEWEST_TREATED_UNITS, detail, remedy)
