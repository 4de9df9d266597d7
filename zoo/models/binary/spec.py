"""The declaration of `binary-mixture`: its columns, options, priors, examples and reported variables."""

import math
from collections.abc import Set
from typing import Any

from zoo.errors import InputError
from zoo.models.binary.links import parse_link
from zoo.models.spec import Example, ModelSpec, Option, Prior, Role

# The value of the prior `sd_scale` that fixes the overall SD at 1, as in the paper.
NO_SCALE = "none"


def parse_scale(value: Any) -> float | str:
    """Return the prior `sd_scale`, which is a positive number or `NO_SCALE`."""
    if str(value).casefold() == NO_SCALE:
        return NO_SCALE
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"a positive number or {NO_SCALE}")


def parse_slopes(value: Any) -> str:
    """Return the formula of `--slopes`, given a formula or a list of columns. An intercept alone is no slope."""
    if isinstance(value, list | tuple):
        return " + ".join(f"`{column}`" for column in value)
    if not isinstance(value, str):
        raise InputError(f"--slopes takes terms, such as 'visit + dose', not {value!r}.")
    return "" if value.strip() == "1" else value.strip()


class _AnyFormula:
    """The container of every value of `--slopes` but the empty one."""

    def __contains__(self, value: object) -> bool:
        return bool(value)


def implied_preset(given: Set[str]) -> str | None:
    """Return `weak` if priors are given for the components but not for the overall SD, so on the link's own scale."""
    sets_components = bool(given & {"mean_variance", "variance_shape", "variance_scale"})
    return "weak" if sets_components and "sd_scale" not in given else None


SPEC = ModelSpec(
    name="binary-mixture",
    title="Clustered yes/no outcomes",
    question="How do covariates change the chance of an event, within a cluster and in the population?",
    citation=(
        "Caffo, An and Rohde (2007). Flexible random intercept models for binary outcomes using mixtures of normals. "
        "Computational Statistics & Data Analysis."
    ),
    roles=(
        Role(
            "unit",
            'The column of cluster ids. If the ids restart in each site, join two columns, as in "site*patient".',
            ("id", "unit", "subject", "cluster", "patient", "litter"),
            product=True,
        ),
        Role(
            "response",
            "The outcome: 0/1, true/false or two labels. With --trials, the outcome is the number of events.",
            ("y", "outcome", "response", "resp", "events", "successes"),
        ),
        Role(
            "trials",
            "The number of trials in each row. By default, each row is one trial.",
            ("trials",),
            required=False,
        ),
    ),
    options=(
        Option(
            "components",
            3,
            "The number of normal components in the distribution of the random intercepts. With 1, the model is the "
            "ordinary mixed model.",
            minimum=1,
        ),
        Option(
            "link",
            "logit",
            "The link function: logit, probit, cloglog, t (with 7 degrees of freedom), or your own mixture of normals, "
            "written as weight:mean:variance,...",
            parse=parse_link,
        ),
        Option(
            "event",
            "",
            "The value of the response that counts as the event. By default, a label such as 1, yes or case is the "
            "event, or else the label that sorts last.",
            parse=str,
        ),
        Option(
            "slopes",
            "",
            'The terms that get random slopes, such as "visit + dose". Each term must also be in --covariates.',
            parse=parse_slopes,
            beyond_paper=_AnyFormula(),
        ),
    ),
    priors=(
        Prior("beta_variance", 100.0, "The variance of the normal prior on each standardised covariate's coefficient."),
        Prior(
            "sd_scale",
            2.0,
            "The scale of the half-normal prior on the overall SD, s. The value none fixes s at 1.",
            parse_scale,
        ),
        Prior("mean_variance", 1.0, "The prior variance of each component's mean, as a multiple of s squared."),
        Prior("variance_shape", 2.0, "The shape of the inverse-gamma prior on each component's variance."),
        Prior(
            "variance_scale",
            0.25,
            "The scale of the inverse-gamma prior on each component's variance, as a multiple of s squared. Giving "
            "mean_variance, variance_shape or variance_scale without sd_scale selects preset=weak.",
        ),
        Prior("concentration", 1.0, "The concentration of the Dirichlet prior on the components' weights."),
        Prior(
            "slope_sd_scale",
            2.0,
            "The scale of the half-normal prior on each random slope's SD, per SD of the slope's term.",
        ),
        Prior(
            "slope_lkj",
            2.0,
            "The shape of the LKJ prior on the correlations of random intercepts and slopes. A shape of 1 is uniform.",
        ),
    ),
    presets={
        "scaled": {},
        "weak": {"sd_scale": NO_SCALE, "mean_variance": 25.0, "variance_scale": 2.0},
        "moderate": {
            "sd_scale": NO_SCALE,
            "beta_variance": 0.5,
            "mean_variance": 0.5,
            "variance_shape": 6.0,
            "variance_scale": 4.0,
            "concentration": 2.0,
            "slope_sd_scale": 1.0,
        },
    },
    examples=(
        Example(
            "ohio",
            "ohio_wheeze.csv",
            "Wheezing in 537 children aged 7 to 10, and mothers' smoking (Fitzmaurice and Laird; geepack's ohio)",
            {"response": "wheeze", "covariates": "age + smoke"},
        ),
        Example(
            "respiratory",
            "respiratory_trial.csv",
            "111 patients at four visits of a trial (Stokes, Davis and Koch; geepack's respiratory)",
            {"covariates": "active + age + female + centre2 + baseline"},
        ),
        Example(
            "humps",
            "humps_simulated.csv",
            "Simulated outcomes in 300 clusters whose intercepts have two humps",
            {"covariates": "treated + dose"},
        ),
    ),
    variables={
        "beta": (
            "The conditional (within-cluster) coefficients, in the covariates' own units. Intercept includes the "
            "mean of the mixture"
        ),
        "beta_marginal": "The marginal (population-averaged) coefficients, in the covariates' own units",
        "risk_difference": "The change in the population's probability of an event, averaged over the fitted rows",
        "sd_unit": "The SD of the clusters' random intercepts",
        "sd_slope": "The SD of the clusters' random slopes, per unit of the term",
        "corr_slope": "The correlation of each random slope with the random intercept",
        "corr_between_slopes": "The correlation of each pair of random slopes",
        "density": "The density of the standardised random intercepts, at -2 to 2 SDs from their mean",
        "unit_effect": "Each cluster's intercept, minus the mean intercept",
        "unit_slope": "Each cluster's slopes, minus the mean slopes",
    },
    cases=(
        {"components": 3, "link": "logit", "prior": "sd_scale=1"},
        {"components": 3, "link": "cloglog"},
        {"components": 1, "link": "logit"},
        {"components": 1, "link": "cloglog", "prior": "sd_scale=1"},
        {"components": 1, "link": "logit", "slopes": "dose"},
        {"components": 3, "link": "cloglog", "slopes": "dose + week", "prior": "sd_scale=1"},
    ),
    tables=("effects", "density"),
    forecasts=False,
    implied_preset=implied_preset,
    checks_clustering=True,
    prepare="zoo.models.binary.data:prepare",
    review="zoo.models.binary.data:review",
    model="zoo.models.binary.model:BinaryMixture",
    simulate="zoo.models.binary.simulate:simulate",
    migrate="zoo.models.binary.migrations:migrate",
)
