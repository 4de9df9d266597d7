"""The result and the methods, in words."""

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.io.formulas.mixed import Grouped, Seasonal, Smooth, Spatial, Temporal
from zoo.io.formulas.terms import parse
from zoo.models.base import Draws
from zoo.models.content import bounds_of, estimate, number, span
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.layouts import GroupedLayout, SmoothLayout, SpatialLayout
from zoo.models.glmm.model.terms import MixedTerms
from zoo.models.glmm.report.interactions import Interaction, interactions, measure
from zoo.models.glmm.results import PER_UNIT, RATIO_NAMES, shown_step
from zoo.models.level import interval_level, level_text

# The answer describes no more effects than this.
MOST_EFFECTS = 6

SCALES = {"gaussian": "response's", "binomial": "log-odds", "poisson": "log", "negative-binomial": "log"}

_LIKELIHOODS = {
    "gaussian": "a Gaussian likelihood",
    "binomial": "a binomial likelihood and the logit link",
    "poisson": "a Poisson likelihood and the log link",
    "negative-binomial": "a negative binomial likelihood and the log link",
}


def answer(terms: MixedTerms, formula: str, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Describe the interactions, the effects, the curves, and how groups and areas differ. Then name the model."""
    data = terms.data
    smooths = [layout for layout in data.layouts if isinstance(layout, SmoothLayout)]
    smoothed = [name for layout in smooths for name in layout.term.variable.columns]

    sentences = []
    if "effects" in tables:
        # Interactions come first, because they decide how the average effects should be read.
        sentences += [_interaction(data, term) for term in interactions(data, draws, tables["effects"])[:MOST_EFFECTS]]
        effects = tables["effects"][~tables["effects"]["covariate"].isin(smoothed)]
        sentences += [_effect(data, row) for _, row in effects.head(MOST_EFFECTS).iterrows()]
        if len(effects) > MOST_EFFECTS:
            sentences.append(f"effects.csv has all {len(tables['effects'])} effects.")
    if "curves" in tables:
        sentences += [_curve(data, str(label), curve) for label, curve in tables["curves"].groupby("term", sort=False)]
    if not sentences:
        scale = SCALES[data.outcome.likelihood]
        sentences.append(
            f"On the {scale} scale, the intercept of {data.outcome.label} is {estimate(draws['beta'][:, 0])}."
        )

    sentences += variation(terms, draws)
    model = (
        f"Model: {formula}, with {_LIKELIHOODS[data.outcome.likelihood]}, fitted to {len(data.rows):,} rows. "
        f"Estimates are posterior medians, with {level_text()} credible intervals in brackets."
    )
    return [*sentences, model]


def _subject(data: MixedData) -> str:
    label = data.outcome.label
    if data.outcome.likelihood == "binomial":
        return f"the odds of {label} are"
    if data.outcome.likelihood != "gaussian" and data.offsets:
        return f"the rate of {label} is"
    return f"the mean of {label} is"


def _effect(data: MixedData, row: pd.Series) -> str:
    name = row["covariate"]
    likelihood = data.outcome.likelihood
    step = shown_step(data, row)
    if row["contrast"] == PER_UNIT:
        comparison = f"Where {name} is higher by {step:,g}"
    else:
        comparison = f"Where {name} is {' rather than '.join(row['contrast'].rsplit(' v ', 1))}"

    if likelihood == "gaussian":
        median, lower, upper = step * bounds_of(row, "effect").astype(float)
        ends = (lower, upper) if median >= 0 else (-upper, -lower)
        change = f"{'higher' if median >= 0 else 'lower'} by {number(abs(median))} ({span(*ends)})"
    else:
        median, lower, upper = bounds_of(row, RATIO_NAMES[likelihood]).astype(float) ** step
        change = f"{number(median)} times as high ({span(lower, upper)})"

    terms = parse(data.design.formula)
    own_terms = [term for term in terms.formula if any(name in terms.columns.get(f.expr, ()) for f in term.factors)]
    main_effects = [str(term) for term in own_terms if len(term.factors) == 1]
    is_curved = row["contrast"] == PER_UNIT and main_effects not in ([], [name])
    is_averaged = is_curved or any(len(term.factors) > 1 for term in own_terms)
    sentence = f"{comparison}, {_subject(data)} {change}{', averaged over the fitted rows' if is_averaged else ''}."
    if is_curved:
        sentence += " The effect is curved, so predict at several values to see its shape."
    elif (1 - interval_level()) / 2 < row["probability_positive"] < (1 + interval_level()) / 2:
        sentence += f" The data do not settle the direction{' of this average' if is_averaged else ''}."
    return sentence


def _interaction(data: MixedData, term: Interaction) -> str:
    if len(term.coefficients) > 1:
        settled = sum(coefficient.is_settled for coefficient in term.coefficients)
        return (
            f"The interaction of {listing(term.covariates)} has {len(term.coefficients)} coefficients, which are in "
            f"results.csv. The data settle the direction of {settled or 'none'} of them."
        )

    (coefficient,) = term.coefficients
    median, lower, upper = coefficient.bounds
    verdict = "settle" if coefficient.is_settled else "do not settle"
    return (
        f"For the interaction {coefficient.label}, the {measure(data)} is {number(median)} ({span(lower, upper)}). "
        f"The data {verdict} the direction of this interaction."
    )


def _curve(data: MixedData, label: str, curve: pd.DataFrame) -> str:
    def point(row: pd.Series) -> str:
        at = number(row["at"]) if isinstance(row["at"], float) else row["at"]
        median, lower, upper = bounds_of(row, "effect").astype(float)
        if data.outcome.likelihood == "gaussian":
            return f"{number(median)} ({span(lower, upper)}) at {at}"
        return f"{number(np.exp(median))} ({span(np.exp(lower), np.exp(upper))}) at {at}"

    target = _subject(data).rpartition(" ")[0]
    if (curve["effect_lower"] < 0).all() and (curve["effect_upper"] > 0).all():
        return f"The data show no clear effect of {label} on {target}."
    lowest = point(curve.loc[curve["effect"].idxmin()])
    highest = point(curve.loc[curve["effect"].idxmax()])
    if data.outcome.likelihood == "gaussian":
        return f"The term {label} adds between {lowest} and {highest} to {target}."
    return f"The term {label} multiplies {target} by between {lowest} and {highest}."


def variation(terms: MixedTerms, draws: Draws) -> list[str]:
    """Give the SDs of the groups, the areas and the residuals."""
    data = terms.data
    sd_of = dict(zip(data.labels["sd"], draws["sd"].T, strict=True)) if "sd" in draws else {}
    scale = "" if data.outcome.likelihood == "gaussian" else f" on the {SCALES[data.outcome.likelihood]} scale"

    sentences = []
    for layout in data.layouts:
        if isinstance(layout, GroupedLayout):
            sds = []
            for column, label in zip(layout.column_names, layout.sd_labels, strict=True):
                effect = "intercepts" if label == layout.factor.name else f"slopes of {column}"
                sds.append(f"{estimate(sd_of[label])} in their {effect}")
            groups = f"{len(layout.factor):,} groups of {layout.factor.name}"
            sentences.append(f"The {groups} differ{scale} with an SD of {', and '.join(sds)}.")
        elif isinstance(layout, SpatialLayout) and layout.term.kind == "bym2":
            sentences.append(
                f"The {len(layout.areas):,} areas differ{scale} with an SD of {estimate(sd_of[layout.term.label])}. "
                f"The share of that variance which is spatially structured is {estimate(draws['phi'][:, 0], 2)}."
            )
        elif isinstance(layout, SpatialLayout):
            lam = draws["lam"][:, data.labels["lam"].index(layout.term.label)]
            sentences.append(
                f"The spatial dependence of {layout.term.label} is {estimate(lam, 2)}, where 0 means independent areas "
                "and 1 an intrinsic CAR model."
            )
    if "sigma" in draws:
        sentences.append(f"The residual SD is {estimate(draws['sigma'])}.")
    if "dispersion" in draws:
        sentences.append(
            f"The dispersion parameter is {estimate(draws['dispersion'])}. A smaller value means more overdispersion, "
            "and Poisson counts have an infinite value."
        )
    return sentences


def methods(terms: MixedTerms, formula: str) -> str:
    """Describe the model and its priors."""
    data = terms.data
    sentences = [
        f"The model {formula} was fitted to {len(data.rows):,} rows, with {_LIKELIHOODS[data.outcome.likelihood]}."
    ]
    if data.outcome.likelihood == "negative-binomial":
        sentences.append("A count with the mean mu had the variance mu + mu^2 / dispersion.")
    if data.outcome.is_suppressed.any():
        sentences.append("A suppressed count contributed the probability of its whole range.")
    sentences += dict.fromkeys(_method_of(term) for term in data.formula.terms)

    priors = listing((f"{name} ~ {prior}" for name, prior in terms.priors.listed.items()), most=40)
    sentences.append(f"The priors were {priors}. The intercept's prior applies at the covariates' means.")
    return " ".join(sentences)


def _method_of(term: Grouped | Smooth | Temporal | Seasonal | Spatial) -> str:
    match term:
        case Grouped():
            return "The random effects of groups were normally distributed."
        case Smooth():
            return "Each smooth was a penalised thin plate regression spline (Wood 2003), centred over the rows."
        case Temporal(kind="ar1"):
            return "Each ar1() term was a stationary first-order autoregression."
        case Temporal(kind="ar2"):
            return "Each ar2() term was a stationary second-order autoregression."
        case Temporal():
            return "Each random walk summed to zero over its periods."
        case Seasonal():
            return "Each seasonal cycle was a Fourier series whose higher harmonics were shrunk."
        case Spatial(kind="bym2"):
            return "The areas had a scaled BYM2 effect (Riebler et al. 2016; Freni-Sterrantino et al. 2018)."
    if term.time is None:
        return "The areas had the conditional autoregression of Leroux et al. (2000)."
    return "The space-time effect was the product of a Leroux structure and a first-order autoregression."
