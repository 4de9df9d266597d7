"""The sections of the report, and its paragraph on methods."""

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.models.base import Draws, thinned
from zoo.models.binary import results
from zoo.models.binary.data import Outcomes, Slopes
from zoo.models.binary.headline import coefficient_labels
from zoo.models.binary.link_function import Link
from zoo.models.binary.links import LINKS
from zoo.models.binary.spec import NO_SCALE
from zoo.models.content import BLUE, GREY, AreaMap, Gallery, Listing, Plot, Section, canvas, estimate, quantiles
from zoo.models.level import level_text
from zoo.models.spec import Options, Priors
from zoo.models.wording import chance_positive

PLOTTED_DRAWS = 1000

# With this many clusters, a scatter plot has small points and is stored as an image.
MANY_POINTS = 1000

# The exponential of a larger log odds ratio would overflow.
LARGEST_LOG_ODDS = 700

# The report remarks on clusters whose outcomes never vary if they are at least this share of all clusters.
NOTABLE_SHARE = 0.05


def sections(
    outcomes: Outcomes, draws: Draws, contrasts: list[str], link_name: str, link: Link, has_overall_sd: bool
) -> list[Section]:
    """Return the model's own sections. `contrasts` has the labels of the risk differences."""
    parts = []
    if len(outcomes.design.names) > 1:
        parts.append(_effects_section(outcomes, draws, contrasts, link_name))
    parts.append(_clusters_section(outcomes, draws, _describe_sd(outcomes, draws["sd_unit"], link, has_overall_sd)))
    if outcomes.slopes:
        parts.append(_slopes_section(outcomes.slopes, draws))
    return parts


def _effects_section(outcomes: Outcomes, draws: Draws, contrasts: list[str], link_name: str) -> Section:
    text = (
        f"The event is {outcomes.event}. An effect within a cluster (a conditional effect) compares two outcomes "
        "from the same cluster. An effect in the population (a marginal effect) compares two groups of clusters, such "
        "as the arms of a trial. The more the clusters differ, the weaker the effect in the population is, relative to "
        "the effect within a cluster."
    )
    if outcomes.slopes:
        text += (
            f" Each cluster has its own slope on {listing(outcomes.slopes.labels)}. For a term with random slopes, "
            "the effect within a cluster is the average over clusters, and the effect in the population can be either "
            "weaker or stronger."
        )

    listings = [_coefficients_listing(outcomes, draws, is_logit=link_name == "logit")]
    if contrasts:
        listings.append(_risk_differences_listing(draws, contrasts))
    return Section("Effects", [text, *listings])


def _odds_ratio(log_odds_ratio: np.ndarray) -> str:
    digits = int(np.clip(2 - np.log10(log_odds_ratio.std()), 3, 9))
    with np.errstate(over="ignore"):
        return estimate(np.exp(np.minimum(log_odds_ratio, LARGEST_LOG_ODDS)), digits)


def _coefficients_listing(outcomes: Outcomes, draws: Draws, is_logit: bool) -> Listing:
    rows = []
    for j, label in enumerate(coefficient_labels(outcomes.design), start=1):
        conditional = draws["beta"][:, j]
        marginal = draws["beta_marginal"][:, j]
        estimates = [_odds_ratio(values) if is_logit else estimate(values) for values in (conditional, marginal)]
        rows.append((label, *estimates, chance_positive(conditional)))

    measure = "Odds ratio" if is_logit else "Coefficient"
    columns = ["Covariate", f"{measure} within a cluster", f"{measure} in the population", "Chance it raises the risk"]
    caption = (
        "Each effect is for an increase of one unit in the covariate, with the other covariates held fixed. Estimates "
        f"are posterior medians, with {level_text()} credible intervals in brackets."
    )
    if not is_logit:
        caption += " The coefficients are on the link's scale, because only the logit link has constant odds ratios."
    return Listing(pd.DataFrame(rows, columns=columns), caption)


def _risk_differences_listing(draws: Draws, contrasts: list[str]) -> Listing:
    rows = [(label, estimate(100 * draws["risk_difference"][:, k], 2)) for k, label in enumerate(contrasts)]
    caption = (
        "The change in the population's probability of the event, in percentage points, if every row had the first "
        "value rather than the second. For a numeric covariate, 'per unit' is the average slope. If the covariate "
        "enters through a curve, 'per unit' is the average change over a step of one unit. A risk difference is a "
        "causal effect only if there is no confounding."
    )
    return Listing(pd.DataFrame(rows, columns=["Comparison", "Average risk difference, in points"]), caption)


def _sd_from_chance(outcomes: Outcomes, link: Link) -> float:
    """Return the SD that chance alone could mimic.

    That is the square root of the standard error of the intercepts' estimated variance, if the true variance is zero.
    """
    trials = outcomes.cluster_trials
    pairs = trials @ (trials - 1) / 2
    if not pairs:
        return np.inf

    rate = outcomes.cluster_events.sum() / trials.sum()
    trial_information = 4 * link.information * rate * (1 - rate)
    return (trial_information**2 * pairs) ** -0.25


def _describe_sd(outcomes: Outcomes, sd: np.ndarray, link: Link, has_overall_sd: bool) -> str:
    """Describe `sd_unit`. Its interval never includes zero, so the lower end is compared with what chance gives."""
    where = f" at zero {listing(outcomes.slopes.labels)}" if outcomes.slopes else ""
    sentences = [f"On the link's scale, the clusters' intercepts{where} have an SD of {estimate(sd)}."]

    _, lower_end, _ = quantiles(sd)
    if not has_overall_sd:
        sentences.append(
            "This prior has no mass near an SD of zero, so the fit cannot show that the clusters are alike. The "
            "default prior does allow an SD near zero."
        )
    elif lower_end < 0.75 * _sd_from_chance(outcomes, link):
        subject = "intercepts" if outcomes.slopes else "clusters"
        sentences.append(
            f"The data do not show that the {subject} differ at all. Read the interval's upper end as an upper "
            "limit on the SD. The shape of the density comes from the prior."
        )
        return " ".join(sentences)

    never = np.mean(outcomes.cluster_events == 0)
    always = np.mean(outcomes.cluster_events == outcomes.cluster_trials)
    if never + always >= NOTABLE_SHARE:
        sentences.append(
            f"Of the {len(outcomes.units):,} clusters, {never:.0%} had no event and {always:.0%} had one in every "
            "trial. The data cannot show how extreme those clusters' intercepts are, so the tails of the density and "
            "the SD depend partly on the prior."
        )
    return " ".join(sentences)


def _clusters_section(outcomes: Outcomes, draws: Draws, text: str) -> Section:
    is_mixture = draws["component_mean"].shape[1] > 1
    density = results.density_table(outcomes, draws)
    points = density["unit_effect"]

    figure, axes = canvas("How the intercepts are spread", width=4.2, height=3.5)
    axes.fill_between(points, density["density_lower"], density["density_upper"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(points, density["density"], color=BLUE, label=f"Fitted, with {level_text()} band")
    if is_mixture:
        axes.plot(points, density["normal"], color=GREY, linestyle="--", label="Normal of the same SD")
    axes.set(xlabel="Cluster's intercept, minus the mean", ylabel="Density")
    axes.set_ylim(0, 1.25 * density["density_upper"].max())
    axes.legend(loc="upper left")

    effects = quantiles(thinned(draws, PLOTTED_DRAWS)["unit_effect"])
    plots: list[Plot | AreaMap] = [
        Plot(figure, "The density of the clusters' intercepts"),
        AreaMap.of("Each cluster's effect", outcomes.units, outcomes.units, effects, "PuRd"),
    ]
    caption = "The curve is in density.csv, and each cluster's effect is in summary.csv."
    if is_mixture:
        caption = (
            "Where the dashed normal curve stays within the band, a hump or a skew in the fitted density may come from "
            f"the prior and not from the data. {caption}"
        )
    return Section("How clusters differ", [text, Gallery(plots, caption)])


def _slopes_section(slopes: Slopes, draws: Draws) -> Section:
    text = (
        "Slopes are on the link's scale, for one unit of the term. The interval of an SD never includes zero. If the "
        "interval's lower end is much smaller than its upper end, the slopes may not differ at all, and the "
        "correlation then comes from the prior."
    )

    rows = []
    for j, label in enumerate(slopes.labels):
        rows.append((label, estimate(draws["sd_slope"][:, j]), estimate(draws["corr_slope"][:, j], 2)))
    table = pd.DataFrame(rows, columns=["Slope on", "SD between clusters", "Correlation with the intercept"])
    table_caption = (
        "The intercept is a cluster's effect where the slopes' terms are zero, so centring a term changes the "
        "correlation."
    )
    for pair, (later, earlier) in enumerate(zip(*np.tril_indices(len(slopes.labels), -1), strict=True)):
        correlation = estimate(draws["corr_between_slopes"][:, pair], 2)
        table_caption += (
            f" The slopes on {slopes.labels[earlier]} and {slopes.labels[later]} have a correlation of {correlation}."
        )

    plotted = thinned(draws, PLOTTED_DRAWS)
    intercepts = plotted["unit_effect"].mean(axis=0)
    plots: list[Plot | AreaMap] = [
        _slope_plot(label, intercepts, plotted["unit_slope"][:, :, j].mean(axis=0))
        for j, label in enumerate(slopes.labels)
    ]
    plots_caption = (
        "Each point is one cluster's posterior mean. Posterior means are shrunk towards zero, and clusters with the "
        "same outcomes coincide, so the points are less spread out than the true slopes. The values are in "
        "summary.csv, as unit_slope."
    )
    return Section("How slopes differ", [text, Listing(table, table_caption), Gallery(plots, plots_caption)])


def _slope_plot(label: str, intercepts: np.ndarray, slopes: np.ndarray) -> Plot:
    is_crowded = len(intercepts) >= MANY_POINTS
    figure, axes = canvas(f"Slopes on {label}", width=4.2, height=3.5)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.scatter(
        intercepts, slopes, s=4 if is_crowded else 14, color=BLUE, alpha=0.5, linewidths=0, rasterized=is_crowded
    )
    axes.set(xlabel="Cluster's intercept, minus the mean", ylabel="Cluster's slope, minus the mean")
    return Plot(figure, f"Each cluster's slope on {label}, against its intercept")


def methods(options: Options, priors: Priors) -> str:
    """Return the model and its priors, in a paragraph fit for a paper."""
    n_components = options["components"]
    distribution = "a normal distribution" if n_components == 1 else f"a mixture of {n_components} normals"
    link_name = options["link"]
    link = f"the {link_name} link" if link_name in LINKS else f"the link {link_name} (weight:mean:variance)"
    has_overall_sd = priors["sd_scale"] != NO_SCALE
    times_s2 = " s²" if has_overall_sd else ""
    weights = f", and their weights a Dirichlet({priors['concentration']:g}) prior" if n_components > 1 else ""

    sentences = [
        f"We fitted the model of Caffo, An and Rohde (2007): a regression with {link}, written as a mixture of "
        f"normals, and random intercepts from {distribution}.",
        f"Coefficients of standardised covariates had N(0, {priors['beta_variance']:g}) priors, the components' means "
        f"N(0, {priors['mean_variance']:g}{times_s2}) priors, their variances "
        f"inverse-gamma({priors['variance_shape']:g}, {priors['variance_scale']:g}{times_s2}) priors{weights}.",
    ]
    if has_overall_sd:
        sentences.append(f"We added an overall SD, s, with a half-normal prior of scale {priors['sd_scale']}.")
    if options["slopes"]:
        sentences.append(
            f"We added random slopes on {options['slopes']}, which were normal given the random intercept, with a "
            "mean that was linear in the intercept. The slopes' SDs, per SD of the term, had half-normal priors of "
            f"scale {priors['slope_sd_scale']:g}. The correlations of intercepts and slopes had an "
            f"LKJ({priors['slope_lkj']:g}) prior. The intercepts' priors applied where the terms were zero, or at the "
            "observed values nearest to zero."
        )
    sentences.append(
        "We obtained marginal coefficients by applying the link to the population-averaged probabilities and "
        "regressing the result on the covariates by least squares."
    )
    return " ".join(sentences)
