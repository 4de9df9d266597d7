"""The results of `binary-mixture`, as the report tells them."""

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.models.base import Draws, thinned
from zoo.models.binary import results
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.slopes import Slopes
from zoo.models.binary.links import LINKS
from zoo.models.binary.numerics.link import Link
from zoo.models.binary.spec import NO_SCALE
from zoo.models.content import BLUE, GREY, AreaMap, Gallery, Listing, Plot, Section, canvas, estimate, quantiles
from zoo.models.spec import Options, Priors
from zoo.models.wording import chance_positive


def sections(o: Outcomes, contrasts: list[str], name: str, link: Link, draws: Draws, scaled: bool) -> list[Section]:
    """`name` is the link's, and `scaled` whether the prior has an overall SD."""
    effects = [_effects(o, contrasts, name, draws)] if len(o.design.names) > 1 else []
    clusters = _clusters(o, draws, spread_in_words(o, draws["sd_unit"], link.information, scaled))
    return [*effects, clusters, *([_slopes(o, o.slopes, draws)] if o.slopes else [])]


def _effects(o: Outcomes, contrasts: list[str], link: str, draws: Draws) -> Section:
    def shown(values: np.ndarray) -> str:
        with np.errstate(over="ignore"):
            digits = int(np.clip(2 - np.log10(values.std()), 3, 9))
            return estimate(np.exp(np.minimum(values, 700)), digits) if link == "logit" else estimate(values)

    what = "Odds ratio" if link == "logit" else "Coefficient"
    rows = [
        (name, shown(draws["beta"][:, j]), shown(draws["beta_marginal"][:, j]), chance_positive(draws["beta"][:, j]))
        for j, name in enumerate((own.text for own in o.design.labels[1:]), start=1)
    ]
    ratios = pd.DataFrame(
        rows,
        columns=["Covariate", f"{what} within a cluster", f"{what} in the population", "Chance it raises the risk"],
    )
    risks = [(label, estimate(100 * draws["risk_difference"][:, k], 2)) for k, label in enumerate(contrasts)]
    text = (
        f"The event is {o.event}. An effect within a cluster compares two outcomes from the same cluster. An effect in "
        "the population compares two groups of clusters, as a survey or a trial's headline does; it is smaller in size "
        "the more that clusters differ."
    )
    if o.slopes:
        text += (
            f" Each cluster has its own slope on {listing(o.slopes.labels)}, so there the effect within a cluster is "
            "the average one, and the population's can differ from it in either direction."
        )
    caption = (
        "Each is for one unit more of the covariate, with the others fixed. A figure is the posterior median, and the "
        "range is its 90% credible interval."
    )
    if link != "logit":
        caption += " They are on the link's scale: only the logit link has constant odds ratios."
    risk_caption = (
        "The change in the population's chance of the event, in percentage points, if every row had one value rather "
        "than the other. 'Per unit' is the average slope, or through a curve the average change over one unit. "
        "It is causal only if nothing else differs with the covariate."
    )
    differences = pd.DataFrame(risks, columns=["Comparison", "Average risk difference, in points"])
    return Section("Effects", [text, Listing(ratios, caption), *[Listing(differences, risk_caption)] * bool(risks)])


def spread_in_words(o: Outcomes, sd: np.ndarray, information: float, scaled: bool) -> str:
    """An SD's interval never includes zero. So its lower end is set against the SD that chance alone could mimic:
    the root of the standard error that the variance would have if the clusters were alike."""
    size, events = np.bincount(o.unit, o.trials), np.bincount(o.unit, o.y)
    share, pairs = events.sum() / size.sum(), size @ (size - 1) / 2
    each = 4 * information * share * (1 - share)
    mimicked = (each**2 * pairs) ** -0.25 if pairs else np.inf
    where = f" at zero {listing(o.slopes.labels)}" if o.slopes else ""
    sentences = [f"On the link's scale, the clusters' intercepts{where} have an SD of {estimate(sd)}."]
    if not scaled:
        sentences.append(
            "This prior has no mass near an SD of zero, so it cannot find that clusters are alike. The default can."
        )
    elif quantiles(sd)[1] < 0.75 * mimicked:
        sentences.append(
            f"The data do not show that the {'intercepts' if o.slopes else 'clusters'} differ at all: read the "
            "interval's upper end as a limit. The density's shape comes from the prior."
        )
        return " ".join(sentences)
    never, always = np.mean(events == 0), np.mean(events == size)
    if never + always >= 0.05:
        sentences.append(
            f"Of the {len(size):,} clusters, {never:.0%} had no event and {always:.0%} had one in every trial. The "
            "data do not say how far out such clusters lie, so the tails of the density, and with them the SD, lean "
            "on the prior."
        )
    return " ".join(sentences)


def _clusters(o: Outcomes, draws: Draws, text: str) -> Section:
    density = results.density(o, draws)
    figure, axes = canvas("How the intercepts are spread", width=4.2, height=3.5)
    at = density["unit_effect"]
    axes.fill_between(at, density["density_lower"], density["density_upper"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(at, density["density"], color=BLUE, label="Fitted, with 90% band")
    if draws["component_mean"].shape[1] > 1:
        axes.plot(at, density["normal"], color=GREY, linestyle="--", label="Normal of the same SD")
    axes.set(
        xlabel="Cluster's intercept, less the mean", ylabel="Density", ylim=(0, 1.25 * density["density_upper"].max())
    )
    axes.legend(loc="upper left")
    each = AreaMap.of("Each cluster's effect", o.units, o.units, quantiles(thinned(draws, 1000)["unit_effect"]), "PuRd")
    plots: list[Plot | AreaMap] = [Plot(figure, "The density of the clusters' intercepts"), each]
    caption = "density.csv has the curve, and summary.csv each cluster's effect."
    if draws["component_mean"].shape[1] > 1:
        caption = f"Where the dashed normal stays within the band, a hump or a skew may be the prior's. {caption}"
    return Section("How clusters differ", [text, Gallery(plots, caption)])


def _slopes(o: Outcomes, slopes: Slopes, draws: Draws) -> Section:
    rows, few, plots = [], thinned(draws, 1000), list[Plot | AreaMap]()
    for j, name in enumerate(slopes.labels):
        rows.append((name, estimate(draws["sd_slope"][:, j]), estimate(draws["corr_slope"][:, j], 2)))
        figure, axes = canvas(f"Slopes on {name}", width=4.2, height=3.5)
        axes.axhline(0, color=GREY, linewidth=0.6)
        size = 14 if len(o.units) < 1000 else 4
        at = few["unit_effect"].mean(axis=0), few["unit_slope"][:, :, j].mean(axis=0)
        axes.scatter(*at, s=size, color=BLUE, alpha=0.5, linewidths=0, rasterized=len(o.units) > 1000)
        axes.set(xlabel="Cluster's intercept, less the mean", ylabel="Cluster's slope, less the mean")
        plots.append(Plot(figure, f"Each cluster's slope on {name}, against its intercept"))
    table = pd.DataFrame(rows, columns=["Slope on", "SD between clusters", "Correlation with the intercept"])
    text = (
        "Slopes are on the link's scale, for one unit of the term. An SD's interval never includes zero: where its "
        "lower end is small beside its upper, the slopes may not differ at all, and the correlation is the prior's."
    )
    caption = "The correlation is with the intercept where the terms are zero, and changes if they are centred."
    for k, (later, earlier) in enumerate((b, a) for j, b in enumerate(slopes.labels) for a in slopes.labels[:j]):
        between = estimate(draws["corr_between_slopes"][:, k], 2)
        caption += f" The slopes on {earlier} and {later} have a correlation of {between}."
    shrunk = (
        "A point is a cluster's posterior mean. Those are drawn towards zero, and clusters with the same outcomes "
        "coincide, so the points are less spread than the slopes are. summary.csv has each as unit_slope."
    )
    return Section("How slopes differ", [text, Listing(table, caption), Gallery(plots, shrunk)])


def methods(options: Options, p: Priors) -> str:
    size, name = options["components"], options["link"]
    spread = "a normal distribution" if size == 1 else f"a mixture of {size} normals"
    link = f"the {name} link" if name in LINKS else f"the link {name} (weight:mean:variance)"
    weights = f", and their weights a Dirichlet({p['concentration']:g}) prior" * (size > 1)
    s2, overall = " s²", f" We added an overall SD, s, with a half-normal prior of scale {p['sd_scale']}."
    if p["sd_scale"] == NO_SCALE:
        s2 = overall = ""
    slopes = (
        f"We added random slopes on {options['slopes']}, normal given the intercept, with a mean linear in it. Their "
        f"SDs, per SD of the term, had half-normal priors of scale {p['slope_sd_scale']:g}, and the correlations of "
        f"intercepts and slopes an LKJ({p['slope_lkj']:g}) prior. The intercepts' priors held where the terms were "
        "zero, or at the observed values nearest to zero. "
    )
    return (
        f"We fitted the model of Caffo, An and Rohde (2007): a regression with {link}, written as a mixture of "
        f"normals, and random intercepts from {spread}. Coefficients of standardised covariates had "
        f"N(0, {p['beta_variance']:g}) priors, the components' means N(0, {p['mean_variance']:g}{s2}) priors, their "
        f"variances inverse-gamma({p['variance_shape']:g}, {p['variance_scale']:g}{s2}) priors{weights}.{overall} "
        f"{slopes * bool(options['slopes'])}"
        "Marginal coefficients are the least-squares projection of the linked population probability on the covariates."
    )
