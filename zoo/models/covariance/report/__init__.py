"""The results of `grouped-covariance`, as the report tells them."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zoo.errors import listing
from zoo.models.base import Draws
from zoo.models.content import (
    BLUE,
    GREY,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    canvas,
    estimate,
    log_axis,
    quantiles,
    shortened,
)
from zoo.models.covariance.data import Visits
from zoo.models.covariance.numerics.arrays import Arrays
from zoo.models.covariance.results import shared
from zoo.models.covariance.spec.settings import FLAT
from zoo.models.spec import Options

MOST_PANELS = 12
type Plots = list[Plot | AreaMap]


def sections(v: Visits, roles: dict[str, str], draws: Draws) -> list[Section]:
    shown = np.sort(np.argsort(-np.bincount(v.group), kind="stable")[:MOST_PANELS]).tolist()
    some = f" These are the {len(shown)} largest of {len(v.groups)} groups." * (len(shown) < len(v.groups))
    time, later_less_earlier = roles["time"], np.subtract(*np.tril_indices(len(v.times), -1))
    correlations: Plots = [_correlation(v, m, np.median(draws["correlation"][:, m], axis=0), time) for m in shown]
    garps, variances = quantiles(draws["garp"]), quantiles(draws["innovation_variance"])
    by_lag: Plots = [
        _garps(v.groups[m], later_less_earlier, garps, m, (draws["garp"][:, m] == 0).mean(axis=0)) for m in shown
    ]
    found = [
        Section(
            "Correlations",
            [_overview(v, draws), Gallery(correlations, f"The posterior median correlation of each two times.{some}")],
        ),
        Section(
            "How each time depends on the earlier ones",
            [
                "Each time is regressed on all the earlier ones. Those coefficients are the GARPs, and the variance "
                "that they leave is the innovation variance.",
                Gallery(
                    by_lag,
                    "GARPs, with 90% intervals, by how many visits back they reach; later times are to the right. A "
                    f"hollow point is more likely than not exactly zero.{some}",
                ),
                Gallery(
                    [_over_time(v, m, variances, time, "Innovation variance") for m in shown],
                    "Innovation variances, with 90% intervals. Grey lines are the other groups.",
                ),
            ],
        ),
    ]
    if len(v.groups) > 1:
        kinds = {"garp": "GARPs", "innovation_variance": "Innovation variances"}
        shares = {title: shared(draws[name]).mean(axis=2) for name, title in kinds.items()}
        plots: Plots = [_sharing(v, matrix, title) for title, matrix in shares.items()]
        text = " ".join(_differences(v.groups, draws[name], title) for name, title in kinds.items())
        caption = (
            "The share of their values that two groups are expected to have exactly in common. GARPs that are both "
            "zero count. These shares lean on the prior, as data cannot tell equal values from close ones: groups "
            "with the very same variances may get a share far below a half. sharing.csv has each value's probability."
        )
        found.append(Section("Which groups share values", [text, Gallery(plots, caption)]))
    return found


def _overview(v: Visits, draws: Draws) -> Listing:
    sd, correlation = np.sqrt(np.diagonal(draws["covariance"], axis1=2, axis2=3)), draws["correlation"]
    rows = [
        (
            name,
            f"{v.present[m, 0]:.0f} ({v.present[m, -1]:.0f})",
            estimate(sd[:, m, 0]),
            estimate(sd[:, m, -1]),
            estimate(np.diagonal(correlation[:, m], 1, 1, 2).mean(axis=1), 2),
        )
        for m, name in enumerate(v.groups)
    ]
    columns = ["Group", "Subjects (at the end)", f"SD at {v.times[0]}", f"SD at {v.times[-1]}", "Adjacent correlation"]
    caption = "Medians and 90% intervals. The last column averages over consecutive visits. See also estimates.csv."
    return Listing(pd.DataFrame(rows, columns=columns), caption)


def _room(v: Visits, most: int) -> int:
    """How many times can be named along a small axis."""
    return min(most, max(2, 28 // (1 + max(len(str(time)) for time in v.times))))


def _ticks(axis: Any, labels: list[Any], most: int) -> None:
    every = -(-len(labels) // most)
    axis.set_ticks(range(0, len(labels), every), [shortened(str(label), 18) for label in labels[::every]])


def _correlation(v: Visits, m: int, matrix: np.ndarray, time: str) -> Plot:
    figure, axes = canvas(v.groups[m], 3.2, 2.7)
    figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), ticks=[-1, 0, 1])
    _ticks(axes.xaxis, v.times, _room(v, 6))
    _ticks(axes.yaxis, v.times, 8)
    axes.set_xlabel(time)
    _write_cells(axes, matrix, "{:.2f}", 6)
    return Plot(figure, f"Correlations in {v.groups[m]}")


def _write_cells(axes: Axes, matrix: np.ndarray, form: str, most: int) -> None:
    size = 6.5 if len(matrix) > 4 else 10
    for (row, column), value in np.ndenumerate(matrix if len(matrix) <= most else np.empty((0, 0))):
        if row != column:
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, form.format(value), ha="center", va="center", size=size, color=colour)


def _garps(name: str, lag: np.ndarray, bounds: np.ndarray, m: int, zero: np.ndarray) -> Plot:
    figure, axes = canvas(name, 3.2, 2.3)
    later = np.tril_indices(lag.max() + 1, -1)[0]
    x = lag + 0.7 * (later - (lag + lag.max()) / 2) / lag.max()
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(x, *bounds[1:, m], color=GREY, linewidth=0.7)
    axes.scatter(
        x,
        bounds[0, m],
        14 if len(x) < 40 else 6,
        np.where(zero > 0.5, "white", BLUE),
        edgecolors=BLUE,
        linewidths=0.6,
        zorder=3,
    )
    axes.set(xlabel="Lag", ylabel="GARP", ylim=(min(bounds.min(), 0) - 0.05, max(bounds.max(), 0) + 0.05))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    return Plot(figure, f"GARPs against lag in {name}")


def _over_time(v: Visits, m: int, bounds: np.ndarray, time: str, label: str) -> Plot:
    figure, axes = canvas(v.groups[m], 3.2, 2.3)
    x, known = np.arange(len(v.times)), bounds[:, v.present > 0]
    axes.plot(x, bounds[0].T, color=GREY, linewidth=0.6, alpha=0.6)
    axes.fill_between(x, *bounds[1:, m], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, bounds[0, m], "o-", color=BLUE, markersize=3)
    axes.set(xlabel=time, ylabel=shortened(label, 24), yscale="log", ylim=(known.min(), known.max()))
    _ticks(axes.xaxis, v.times, _room(v, 7))
    log_axis(axes.yaxis)
    return Plot(figure, f"{label} against time in {v.groups[m]}")


def _differences(groups: list[str], values: np.ndarray, title: str) -> str:
    """The pairs of groups in which some value is almost surely the greater in one, from (draw, group, entry)."""
    if (values == values[:, :1]).all():
        return f"{title}: the groups have the same ones in every draw."
    pairs = list(combinations(range(len(groups)), 2))
    doubt = max(0.025 / (len(pairs) * values.shape[2]), 0.001)  # the more comparisons, the surer each must be
    clear = []
    for a, b in pairs:
        gap = values[:, a] - values[:, b]
        if np.maximum((gap > 0).mean(axis=0), (gap < 0).mean(axis=0)).max() > 1 - doubt:
            clear.append(f"between {groups[a]} and {groups[b]}")
    if not clear:
        return f"{title}: no two groups clearly differ, though small groups can hide a difference."
    return f"{title}: some clearly differ {listing(clear)}."


def _sharing(v: Visits, matrix: np.ndarray, title: str) -> Plot:
    figure, axes = canvas(title, 4.8, 4.0)
    image = axes.imshow(np.where(np.eye(len(matrix)), np.nan, matrix), cmap="Blues", vmin=0, vmax=1)
    figure.colorbar(image, format=PercentFormatter(1), shrink=0.8)
    _ticks(axes.xaxis, v.groups, 20)
    _ticks(axes.yaxis, v.groups, 20)
    axes.tick_params(axis="x", labelrotation=90 if max(map(len, v.groups)) > 3 else 0)
    _write_cells(axes, matrix, "{:.0%}", 10)
    return Plot(figure, f"{title} that each two groups share")


def methods(s: Arrays, options: Options) -> str:
    p, mean = s.priors, options["mean"]
    mean = {"zero": "zero", "group-time": "free at each time"}.get(mean, f"a polynomial of degree {mean[5:]} in time")
    if names := s.visits.covariates.readable:
        mean += f", plus the effects of {listing(names, 20)},"
    if s.garp_prior in FLAT:
        prior = f"There was one covariance for {'all groups' if s.common['garp'] else 'each group'}, with a flat prior."
    else:
        sizes = [f" ({s.size[part]} candidates)" * (s.size[part] > 1) for part in ("garp", "variance")]
        prior = (
            f"Its generalised autoregressive parameters had the {s.garp_prior} prior{sizes[0]} of Gaskins and Daniels "
            f"(2013), and its innovation variances the {s.variance_prior} prior{sizes[1]}"
            + (f" with correlation {p['rho']:g}." if s.variance_prior == "correlated-lognormal" else ".")
        )
    return (
        f"Each group's measurements were multivariate normal, with a mean that was {mean} and a covariance in "
        f"modified Cholesky form. {prior} The priors applied to the data divided by their pooled SD, "
        f"{s.visits.scale:.4g}. Missing visits were taken as missing at random."
        + " Means and their differences are averages over all subjects' covariates."
        * bool(names)
    )
