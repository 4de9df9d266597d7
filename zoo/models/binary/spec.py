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
            "The cluster's id, or site*patient where ids restart in each site.",
            ("id", "unit", "subject", "cluster", "patient", "litter"),
            product=True,
        ),
        Role(
            "response",
            "0/1, true/false or two labels. With --trials, the number of events.",
            ("y", "outcome", "response", "resp", "events", "successes"),
        ),
        Role("trials", "How many trials each row stands for. Without it, one.", ("trials",), required=False),
    ),
    options=(
        Option("components", 3, "Normals in the intercepts' mixture; 1 is the ordinary mixed model.", minimum=1),
        Option(
            "link",
            "logit",
            "logit, probit, cloglog, t (7 degrees of freedom), or a mixture of normals as weight:mean:variance,...",
            parse=parse_link,
        ),
        Option(
            "event",
            "",
            "The response's value that counts as the event. If empty: 1, yes, case and the like, or the later label.",
            parse=str,
        ),
        Option(
            "slopes",
            "",
            'Terms of --covariates on which each cluster has its own slope, such as "visit + dose".',
            parse=parse_slopes,
            beyond_paper=_AnyFormula(),
        ),
    ),
    priors=(
        Prior("beta_variance", 100.0, "Each coefficient of the standardised covariates is N(0, this)."),
        Prior("sd_scale", 2.0, "The overall SD, s, is half-normal with this scale. With none, s is 1.", parse_scale),
        Prior("mean_variance", 1.0, "Each component's mean is N(0, this times s squared)."),
        Prior("variance_shape", 2.0, "Each component's variance is inverse-gamma with this shape"),
        Prior("variance_scale", 0.25, "and scale this times s squared. Any of the three without sd_scale means weak."),
        Prior("concentration", 1.0, "The components' weights are Dirichlet with this parameter."),
        Prior("slope_sd_scale", 2.0, "With --slopes: their SDs, per SD of the term, are half-normal with this scale."),
        Prior("slope_lkj", 2.0, "The correlations of intercepts and slopes are LKJ with this parameter; 1 is flat."),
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
        "beta": "Effects within a cluster, in the covariates' own units; Intercept includes the mixture's mean",
        "beta_marginal": "Effects in the population, on the same scale",
        "risk_difference": "The change in the population's probability, averaged over the rows",
        "sd_unit": "SD of the clusters' intercepts",
        "sd_slope": "SD of the clusters' slopes, per unit of the term",
        "corr_slope": "Each slope's correlation with the intercept",
        "corr_between_slopes": "The correlation of two slopes",
        "density": "The intercepts' density, in SDs from their mean",
        "unit_effect": "Each cluster's intercept, less their mean",
        "unit_slope": "Each cluster's slopes, less their means",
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
