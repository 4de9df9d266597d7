"""Whether the panel model suits the data."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from zoo.errors import counted
from zoo.models.base import Check, Draws, thinned
from zoo.models.panel.data import Counts
from zoo.models.panel.data.timing import NEVER, Adoption
from zoo.models.panel.regression import UNKNOWN, Working, contrasts

if TYPE_CHECKING:
    from zoo.models.panel.model import PoissonPanel

REPLICATES = 60
BEYOND_CHANCE = 2.7  # standard errors; each check then fails about once in a hundred
EXCESS_VARIANCE, EXCESS_CORRELATION = 1.2, 0.1  # either makes an interval a tenth too narrow
LEAST_EFFECT, LEAST_SHARE = 0.02, 0.2  # a change in the effect matters above both: on the log scale, and of its size
FEWEST_TREATED = 5


def checks(model: "PoissonPanel", draws: Draws, rng: np.random.Generator) -> list[Check]:
    few, counts = thinned(draws, REPLICATES), model.counts
    made = [_dispersion(model, few, rng), _persistence(model, few, rng)]
    if counts.policy is not None:
        working, adoption = model.working(draws), counts.adoption
        if adoption is not None:
            effect = draws["beta"][:, adoption.column - 1]
            made += [_changing(counts, adoption, working, effect, model.study is not None)]
            made += [_trend_before(counts, adoption, working, effect)]
        made += [None if model.study else _unit_levels(counts, working, draws), _treated_units(counts)]
    return [check for check in made if check is not None]


def _stands_out(observed: np.ndarray, replicated: np.ndarray) -> bool:
    """Each is a statistic for each draw."""
    excess = observed - replicated
    return bool(excess.mean() > BEYOND_CHANCE * replicated.std() and np.mean(excess > 0) > 0.95)


def _to_persistent(errors: str) -> str:
    return {
        "none": "Add --robust, which turns on --errors persistent.",
        "independent": "Use --errors persistent in place of independent errors.",
    }[errors]


def _dispersion(model: "PoissonPanel", draws: Draws, rng: np.random.Generator) -> Check:
    counts, errors = model.counts, model.options["errors"]
    mean = np.exp(model.log_mean(draws, slice(None), with_errors=True))
    floor = 0.1  # so that one count where hardly any is expected does not decide it
    observed, replicated = (np.mean((y - mean) ** 2 / (mean + floor), axis=1) for y in (counts.y, rng.poisson(mean)))
    ratio = float(observed.mean() / replicated.mean())
    if errors == "none" and model.study is None:  # the effects absorb some of it, which this allows for
        ratio = max(ratio, counts.rough.dispersion) if _stands_out(observed, replicated) else ratio
    passed = ratio < EXCESS_VARIANCE or not _stands_out(observed, replicated)
    allows = "the Poisson distribution allows" if errors == "none" else "the model allows"
    if passed:
        return Check("dispersion", True, f"The counts vary {ratio:.2f} times as much as {allows}.")
    detail = (
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as {allows}, so intervals are too narrow."
    )
    remedy = "No flag mends it. If rows repeat a unit and period, add covariates that tell them apart, or sum them."
    if errors == "none":
        remedy = f"{_to_persistent(errors)} --overdispersion is enough only if the persistence check passes."
    return Check("dispersion", False, detail, remedy)


class _Lagged:
    """The correlation of each unit's successive residuals, once the units' and periods' totals are matched."""

    def __init__(self, counts: Counts) -> None:
        width = counts.calendar[-1] + 2
        keys, self.first, self.cell = np.unique(
            counts.unit * width + counts.place, return_index=True, return_inverse=True
        )
        self.margins, self.pairs = (
            (counts.unit[self.first], counts.time[self.first]),
            np.flatnonzero(np.diff(keys) == 1),
        )

    def __call__(self, y: np.ndarray, mean: np.ndarray, variance: float) -> float:
        y, mean = np.bincount(self.cell, y), np.bincount(self.cell, mean)
        for index in self.margins * 3:
            damping = 1 / (1 + variance * mean)
            mean = mean * (np.bincount(index, y * damping) / np.bincount(index, mean * damping).clip(1e-300))[index]
        residual = (y - mean) / np.sqrt(mean + variance * mean**2 + 1e-9)
        residual = np.clip(residual, -4 * residual.std(), 4 * residual.std())
        before, after = residual[self.pairs], residual[self.pairs + 1]
        return float(before @ after / np.sqrt((before @ before) * (after @ after) + 1e-300))


def _persistence(model: "PoissonPanel", draws: Draws, rng: np.random.Generator) -> Check | None:
    counts, errors, lagged = model.counts, model.options["errors"], _Lagged(model.counts)
    if len(lagged.pairs) < 10 or len(counts.times) < 3:
        return None
    mean = np.exp(model.log_mean(draws, slice(None), with_errors=False))
    copies = rng.poisson(np.minimum(mean * np.exp(model.new_errors(draws, rng)), 1e15))
    variances = draws["sd_cell"] ** 2 if "sd_cell" in draws else np.zeros(len(mean))
    observed = np.array([lagged(counts.y, own, variance) for own, variance in zip(mean, variances, strict=True)])
    replicated = np.array([lagged(*own) for own in zip(copies, mean, variances, strict=True)])
    passed = observed.mean() - replicated.mean() < EXCESS_CORRELATION or not _stands_out(observed, replicated)
    detail = (
        f"A unit's residuals have a correlation of {observed.mean():.2f} from one period to the next, where the model "
        f"expects {replicated.mean():.2f}{'' if passed else ', so the intervals are too narrow'}."
    )
    remedy = "No flag mends it: trust the wider of this interval and the clustered one."
    return Check("persistence", passed, detail, remedy if errors == "persistent" else _to_persistent(errors))


def _slope(counts: Counts, working: Working, column: np.ndarray, rows: np.ndarray) -> tuple[float, float] | None:
    """None where the data say nothing of it."""
    (*_, slope), (*_, se) = contrasts(counts, working, sparse.csr_array(column[:, None].astype(float)), rows)
    return (slope, se) if se < UNKNOWN else None


def _matters(change: float, se: float, effect: np.ndarray) -> bool:
    return abs(change) > max(BEYOND_CHANCE * se, LEAST_EFFECT, LEAST_SHARE * abs(effect.mean()))


def _changing(counts: Counts, adoption: Adoption, working: Working, effect: np.ndarray, allowed: bool) -> Check | None:
    """Most effects that change do so quickly at first, so the contrast is in the log of time since adoption."""
    if adoption.since.max() < 1:
        return None
    age = np.log1p(adoption.since.clip(0)) / np.log1p(adoption.since.max())
    if (found := _slope(counts, working, age, np.ones(len(age), bool))) is None:
        return None
    detail = (
        f"The effect on the log rate changes by {found[0]:+.3f} (standard error {found[1]:.3f}) over the "
        f"{counted(adoption.since.max(), 'period')} after adoption{', which the event study allows for' * allowed}."
    )
    remedy = "Add --event-study: one coefficient misstates an effect that changes, and its total."
    return Check("changing effect", allowed or not _matters(*found, effect), detail, remedy)


def _trend_before(counts: Counts, adoption: Adoption, working: Working, effect: np.ndarray) -> Check | None:
    """Whether units drift apart from the others as their adoption nears, by enough to bias the effect if it went on."""
    before = (adoption.start[counts.unit] < NEVER) & ~adoption.treated
    if not before.any():
        return None
    lead = np.where(before, adoption.since, 0)
    gap = adoption.since[adoption.treated].mean() - lead[before].mean()
    if (found := _slope(counts, working, lead, ~adoption.treated)) is None:
        return None
    detail = (
        f"Before they adopt the policy, units' log rates drift from the others' by {found[0]:+.4f} a period (standard "
        f"error {found[1]:.4f})."
    )
    remedy = (
        "No flag mends it: the effect may be that drift going on, so do not read it as causal. --event-study plots it."
    )
    return Check("trend before adoption", not _matters(found[0] * gap, found[1] * gap, effect), detail, remedy)


def _unit_levels(counts: Counts, working: Working, draws: Draws) -> Check | None:
    """Hausman's test. The model takes the units' levels to be unrelated to the policy, and so compares them too."""
    assert counts.policy is not None
    j, rows = counts.policy.columns(counts.x)[:1], np.ones(len(counts.y), bool)
    within, se = (own[j - 1] for own in contrasts(counts, working, sparse.csr_array((len(rows), 0)), rows))
    if not np.any(se < UNKNOWN):
        return None
    j, fitted = j[0], draws["coefficient"][:, j[0]]
    gap, scale = abs(within[0] - fitted.mean()), counts.design.scale[j]
    chance = np.sqrt(np.maximum(se[0] ** 2 - fitted.var(), se[0] ** 2 / 4))
    detail = (
        f"From changes within units alone, the coefficient of {counts.design.labels[j].text} is "
        f"{within[0] / scale:.3f} (standard error {se[0] / scale:.3f}), and with the differences between them "
        f"{fitted.mean() / scale:.3f}."
    )
    remedy = "No flag mends it: units with more of the policy differed anyway. Quote the fixed-effects estimate."
    return Check("unit levels", gap < max(BEYOND_CHANCE * chance, fitted.std()), detail, remedy)


def _treated_units(counts: Counts) -> Check:
    assert counts.policy is not None
    values = counts.columns[counts.policy.column]
    changes = int((values.groupby(counts.unit).nunique() > 1).sum())
    has = len(np.unique(counts.unit[~np.isclose(counts.x, counts.policy.x).all(axis=1)]))
    detail = (
        f"{values.name} changes in {counted(changes, 'unit')}"
        if changes
        else f"{counted(has, 'unit')} have {values.name}"
    )
    remedy = (
        "No flag mends it: anything else that happened in those units counts as the policy. Run zoo backtest --placebo."
    )
    return Check(
        "treated units", (changes or has) >= FEWEST_TREATED, f"{detail}, and {FEWEST_TREATED} are needed.", remedy
    )
