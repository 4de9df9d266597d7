"""The backtest of single areas: the log rates of the printed held-out counts, and the chance of being suppressed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from zoo.errors import InputError
from zoo.io.publishers.hidden import IMPLIED
from zoo.io.tables.table import Table
from zoo.models.content import WHOLE
from zoo.models.hiv.data.counts import read_counts
from zoo.models.hiv.data.panel import Panel, log_rate
from zoo.models.hiv.predict.baselines import BASELINES, baseline
from zoo.models.hiv.predict.future import Future, LaterRows, later_rows
from zoo.models.scores import score_draws, score_normal
from zoo.models.spec import Options
from zoo.models.suppression import RowCounts, implausible_ranges
from zoo.numerics.poisson import LARGEST_MEAN, draw_visible
from zoo.numerics.scores import WIS_LEVELS, lognormal_quantiles, score_count_quantiles

# Log rates are clipped to this before they become the means of counts.
LARGEST_LOG_RATE = 50


class HeldOut(NamedTuple):
    """The held-out cells. Step 0 is the first period after the fitted ones."""

    unit: np.ndarray
    step: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray
    implied: np.ndarray  # Suppressed for the sake of other counts, so the cell's own rate does not give the chance.

    def take(self, cells: np.ndarray) -> "HeldOut":
        return HeldOut(*(values[cells] for values in self))


def read_held_out(
    panel: Panel, roles: dict[str, str], options: Options, table: Table, screens_ranges: bool
) -> tuple[HeldOut, Table]:
    """Return the held-out cells, and a table of their populations, which is all that the forecasts may see."""
    later = later_rows(panel, roles, table)
    rows = read_counts(later.table, roles, options, notes=[])
    implied = later.table.matches(roles["response"], IMPLIED)
    suppressed = rows.suppressed
    if screens_ranges and panel.counts is not None:
        suppressed = suppressed & (implied | ~_implausibly_suppressed(panel, later, rows))

    held_out = HeldOut(
        unit=later.unit,
        step=later.step,
        counts=rows.counts,
        exposure=rows.exposure,
        suppressed=suppressed,
        implied=implied,
    )
    return held_out, later.table.keep([roles["unit"], roles["time"], roles["exposure"]])


def _implausibly_suppressed(panel: Panel, later: LaterRows, rows: RowCounts) -> np.ndarray:
    """Judge the held-out suppressed counts as the fitted ones were judged, within each area's whole series."""
    fitted = RowCounts(panel.printed_counts, panel.cell_exposure, np.isnan(panel.printed_counts))
    whole = RowCounts(*(np.concatenate(pair) for pair in zip(fitted, rows, strict=True)))
    unit = np.concatenate([panel.unit, later.unit])
    time = np.concatenate([panel.time, panel.layout.n_periods + later.step])
    _, high = panel.suppression_range
    return implausible_ranges(whole, np.full(len(unit), high), unit, time)[len(panel.unit) :]


def score_areas(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, held: HeldOut, n_rows: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Score the model's forecasts of the held-out cells, and the baselines' forecasts.

    Parameters
    ----------
    panel : Panel
    log_rates : iterator of (draw, area) arrays
        The model's forecasts of one period after another.
    future : Future
    held : HeldOut
    n_rows : int
        The number of held-out rows, for the notes.
    rng : numpy.random.Generator

    Returns
    -------
    DataFrame
        A row for each method and cell. ``attrs["notes"]`` says which cells were scored.

    Raises
    ------
    InputError
        If no cell can be scored.
    """
    layout = panel.layout
    has_score, has_brier = _scorable_cells(panel, future, held)
    order = np.lexsort((held.unit, held.step))
    order = order[(has_score | has_brier)[order]]
    held = held.take(order)
    has_score = has_score[order]
    has_brier = has_brier[order]

    forecasts = np.hstack([z[:, held.unit[held.step == step]] for step, z in enumerate(log_rates)])
    scores = _log_rate_scores(panel, forecasts[:, has_score], held.take(has_score), future.horizon, rng)
    chances = _chances_of_suppression(panel, forecasts, held) if has_brier.any() else {}

    cells = {
        "unit": np.array(layout.units)[held.unit],
        "time": [layout.future_time(step) for step in held.step],
        "horizon": held.step + 1,
    }
    frames = []
    for method, method_scores in scores.items():
        frame = pd.DataFrame({"method": method} | cells)
        frame = frame.join(pd.DataFrame(method_scores, index=np.flatnonzero(has_score)))
        if chances:
            brier = np.where(has_brier, (chances[method] - held.suppressed) ** 2, np.nan)
            frame = frame.assign(suppressed=held.suppressed, chance_suppressed=chances[method], brier=brier)
        frames.append(frame)

    notes = [
        f"Scores are of log rates. They use the {has_score.sum():,} of {n_rows:,} held-out rows that have a count and "
        f"whose area also has a count in {layout.times[-1]}. The forecasts used only the populations of the held-out "
        "rows.",
        "`wis` is the weighted interval score of the counts themselves, and `log_wis` is that of log(1 + count).",
    ]
    if chances:
        low, high = panel.suppression_range
        notes.append(
            "The model's forecasts are conditional on the count not being suppressed. `brier` is the Brier score of "
            f"the probability of a count from {low} to {high}. The model expected "
            f"{chances['model'][has_brier].mean():.0%} of {has_brier.sum():,} counts to be suppressed, and "
            f"{held.suppressed[has_brier].mean():.0%} were."
        )
    table = pd.concat(frames, ignore_index=True)
    table.attrs["notes"] = notes
    return table


def _scorable_cells(panel: Panel, future: Future, held: HeldOut) -> tuple[np.ndarray, np.ndarray]:
    """Mark the cells whose log rate is scored, and the cells whose suppression is scored."""
    has_forecast = future.has_covariates[held.unit, held.step] & ~np.isnan(held.exposure)
    is_printed = ~np.isnan(held.counts)

    # The baseline of the last value needs a count in the last fitted period.
    has_score = has_forecast & is_printed & ~np.isnan(panel.z_grid[held.unit, -1])
    if not has_score.any():
        raise InputError(
            f"No area has a usable count both in {panel.layout.times[-1]} and in a held-out period, so there is "
            "nothing to score. Change --holdout or --to."
        )

    low, high = panel.suppression_range
    if low > high or held.implied.any():
        return has_score, np.zeros(len(has_score), dtype=bool)
    return has_score, has_forecast & (is_printed | held.suppressed) & (panel.cells_per_unit[held.unit] > 0)


def _log_rate_scores(
    panel: Panel, forecasts: np.ndarray, held: HeldOut, horizon: int, rng: np.random.Generator
) -> dict[str, dict[str, np.ndarray]]:
    """Return each method's scores. At the Poisson level the model forecasts a count, given that it is printed."""
    if panel.counts is None:
        counts = _poisson_means(panel, forecasts, held.exposure)  # These log rates include the counts' noise.
    else:
        counts = _draw_printed_counts(panel, forecasts, held.exposure, rng)
        forecasts = log_rate(counts, held.exposure, panel.per)

    observed = log_rate(held.counts, held.exposure, panel.per)
    quantiles = np.quantile(counts, WIS_LEVELS, axis=0, method=WHOLE)
    scores = {"model": score_draws(forecasts, observed) | score_count_quantiles(quantiles, held.counts)}
    for method, weight in BASELINES.items():
        mean, sd = baseline(panel.z_grid, weight, horizon)
        quantiles = lognormal_quantiles(mean[held.unit], sd[held.step]) * held.exposure / panel.per
        scores[method] = score_normal(mean[held.unit], sd[held.step], observed)
        scores[method] |= score_count_quantiles(quantiles, held.counts)
    return scores


def _poisson_means(panel: Panel, log_rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    rates = np.exp(log_rates.clip(-LARGEST_LOG_RATE, LARGEST_LOG_RATE))
    return (rates * (exposure / panel.per)).clip(max=LARGEST_MEAN)


def _draw_printed_counts(
    panel: Panel, log_rates: np.ndarray, exposure: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw (draw, cell) counts, given that they lie outside the suppressed range."""
    low, high = panel.suppression_range
    if not panel.binomial:
        means_by_cell = np.ascontiguousarray(_poisson_means(panel, log_rates, exposure).T)
        return np.column_stack([draw_visible(low, high, means, rng) for means in means_by_cell])

    # Binomial draws in the range are replaced by resampling the others, or by the least count above the range.
    counts = rng.binomial(exposure.astype(np.int64), expit(log_rates))
    for cell_counts in counts.T:
        in_range = (low <= cell_counts) & (cell_counts <= high)
        cell_counts[in_range] = high + 1 if in_range.all() else rng.choice(cell_counts[~in_range], in_range.sum())
    return counts


def _chances_of_suppression(panel: Panel, log_rates: np.ndarray, held: HeldOut) -> dict[str, np.ndarray]:
    """Return each method's chance that each cell is suppressed. The baselines smooth the area's past suppressions."""
    low, high = panel.suppression_range
    if panel.binomial:
        distribution = stats.binom(held.exposure, expit(log_rates))
    else:
        distribution = stats.poisson(_poisson_means(panel, log_rates, held.exposure))
    chances = {"model": (distribution.cdf(high) - distribution.cdf(low - 1)).mean(axis=0)}

    was_suppressed = panel.to_grid(np.isnan(panel.printed_counts).astype(float))
    for method, weight in BASELINES.items():
        chance, _ = baseline(was_suppressed, weight, horizon=1)
        chances[method] = chance[held.unit]
    return chances
