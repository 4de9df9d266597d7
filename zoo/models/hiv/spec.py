"""What the family's declarations share."""

from zoo.models.spec import Example, Option, Prior, Role

CITATION = (
    "Shand, Li, Park and Albarracin (2018). Spatially varying auto-regressive models for prediction of new "
    "human immunodeficiency virus diagnoses. Journal of the Royal Statistical Society, Series C."
)

ROLES = (
    Role("unit", "The area's id.", ("fips", "geoid", "countyid", "unit", "area", "area_id", "id")),
    Role("time", "The period: a number, date, month or quarter.", ("year", "time", "period", "date")),
    Role("response", "The count. Leave it empty where unknown.", ("cases", "count", "observed", "deaths")),
    Role("exposure", "The population at risk.", ("population", "pop", "popul", "exposure")),
)

WEIGHTS = Option(
    "weights",
    "expected",
    "A log rate's variance is inversely proportional to the area's expected count or, as in the paper, to "
    "the observed one.",
    choices=("expected", "observed"),
)


def lag(default: int) -> Option:
    return Option("lag", default, "Periods by which covariates that vary in time are lagged.", minimum=0)


PRIORS = (
    Prior("beta_variance", 100.0, "Each coefficient of the standardised covariates is N(0, this)."),
    Prior("sigma2_shape", 10.0, "sigma2 is inverse-gamma with this shape"),
    Prior("sigma2_scale", 10.0, "and this scale."),
    Prior("tau2_shape", 5.0, "Each tau2 is inverse-gamma with this shape"),
    Prior("tau2_scale", 2.0, "and this scale."),
    Prior("lam_a", 1.0, "Each lam is Beta(lam_a, lam_b),"),
    Prior("lam_b", 1.0, "which is uniform by default."),
)

PRESETS: dict[str, dict[str, float]] = {
    "paper": {},
    "vague": {"sigma2_shape": 1.0, "sigma2_scale": 0.1, "tau2_shape": 1.0, "tau2_scale": 0.01},
    "moderate": {"beta_variance": 4.0, "tau2_shape": 10.0, "tau2_scale": 2.5, "lam_a": 3.0, "lam_b": 4.0},
}

EXAMPLES = (
    Example(
        "florida",
        "florida_simulated.csv",
        "Simulated diagnoses in Florida's 67 counties, 2008-2015, with counts under 5 suppressed",
        {"covariates": "pct_poverty + pct_uninsured"},
    ),
    Example(
        "murders",
        "south_carolina_murders.csv",
        "Murders in South Carolina's 46 counties, 1980-1996 (Wooldridge's countymurders)",
        {"response": "murders", "covariates": "log(income) + log(density)"},
    ),
)

VARIABLES = {
    "beta": "Coefficients on the log rate per 100,000, in the covariates' own units",
    "beta_std": "The same for standardised covariates, to which the prior applies",
}
