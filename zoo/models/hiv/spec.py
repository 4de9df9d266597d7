"""The roles, options, priors and examples that `hiv-svar` and `hiv-mixed` share."""

import sys

from zoo.models.spec import ABSENT, STATUS, SUPPRESSED, Example, Option, Options, Prior, Role

CITATION = (
    "Shand, Li, Park and Albarracin (2018). Spatially varying auto-regressive models for prediction of new "
    "human immunodeficiency virus diagnoses. Journal of the Royal Statistical Society, Series C."
)

ROLES = (
    Role("unit", "The area's id.", ("fips", "geoid", "countyid", "unit", "area", "area_id", "id")),
    Role("time", "The period: a number, date, month or quarter.", ("year", "time", "period", "date")),
    Role("response", "The count. Leave it empty where unknown.", ("cases", "count", "observed", "deaths")),
    Role(
        "exposure",
        "The population at risk, or the expected count.",
        ("population", "pop", "popul", "exposure", "expected"),
    ),
    STATUS,
    Role(
        "group",
        "The group that an area belongs to, for totals. US counties are grouped by state.",
        ("state",),
        required=False,
    ),
    Role(
        "strata",
        "Columns that split each area into strata, such as age*sex. Rates are then standardised relative risks.",
        required=False,
        product=True,
    ),
)


def lag_option(default: int) -> Option:
    return Option("lag", default, "The number of periods by which time-varying covariates are lagged.", minimum=0)


WEIGHTS = Option(
    "weights",
    "expected",
    "With the Gaussian likelihood, a log rate is weighted by its expected count or, as in the paper, by its observed "
    "count.",
    choices=("expected", "observed"),
)
LIKELIHOOD = Option(
    "likelihood",
    "gaussian",
    "Model the log rates as Gaussian, as in the paper, or the counts as Poisson. Use Poisson if many counts are "
    "small, zero or suppressed.",
    choices=("gaussian", "poisson"),
)
COUNT_OPTIONS = (
    SUPPRESSED,
    ABSENT,
    Option(
        "per", 0, "Report rates per this many people. 0 means 100,000, or 1 if the exposure is a column named expected."
    ),
)
SHARED_TERMS = (
    Option(
        "trend",
        False,
        "Add a trend that all areas share, and a trend for each group. Without a shared term, the intervals of "
        "totals are too narrow.",
        beyond_paper=(True,),
    ),
    Option(
        "season",
        0,
        "Add a seasonal cycle of this many periods, such as 12 for monthly data.",
        beyond_paper=range(1, sys.maxsize),
    ),
    Option(
        "waves",
        False,
        "Add epidemic waves, an AR(2) process, for all areas and for each group. Unlike a trend, a wave returns to "
        "its mean.",
        beyond_paper=(True,),
        negative="listed",
    ),
    Option(
        "shocks",
        False,
        "Add sudden changes that all areas share: a random walk for lasting changes, and an independent effect of "
        "each period for passing changes.",
        beyond_paper=(True,),
        negative="listed",
    ),
    Option(
        "new_year",
        False,
        "Add an effect of the holidays around New Year, for weekly data.",
        beyond_paper=(True,),
        negative="listed",
    ),
)

ROBUST = {"likelihood": "poisson", "trend": True}
ROBUST_FOR = "zoo.models.hiv.data.calendar:robust_for"
REVIEW = "zoo.models.hiv.data.review:review"
MIGRATE = "zoo.models.hiv.migrations:migrate"
SCORED = {"": "Areas' log rates", "totals": "Totals", "overall": "The total of all groups"}
TABLES = ("cells", "totals")


def has_common_series(options: Options) -> bool:
    """Return whether the areas share a series of random changes, which intervals for their totals need."""
    return bool(options["trend"] or options["waves"] or options["shocks"])


def choose_preset(options: Options, asked: str | None) -> str | None:
    """Return the preset of priors for a likelihood. The paper's variances are far too large for the Poisson level."""
    if options["likelihood"] == "gaussian":
        return asked
    if asked is None:
        return "poisson"
    return "poisson-moderate" if asked == "moderate" else asked


PRIORS = (
    Prior("beta_variance", 100.0, "Variance of the normal prior on each standardised coefficient."),
    Prior("sigma2_shape", 10.0, "Shape of the inverse-gamma prior on sigma2."),
    Prior("sigma2_scale", 10.0, "Scale of the inverse-gamma prior on sigma2."),
    Prior("tau2_shape", 5.0, "Shape of the inverse-gamma prior on each tau2."),
    Prior("tau2_scale", 2.0, "Scale of the inverse-gamma prior on each tau2."),
    Prior("lam_a", 1.0, "First parameter of the beta prior on each spatial dependence, lam."),
    Prior("lam_b", 1.0, "Second parameter of the beta prior on each spatial dependence, lam."),
    Prior("trend_shape", 0.5, "Shape of the inverse-gamma prior on the variance of a trend's slope."),
    Prior("trend_scale", 0.0001, "Scale of the inverse-gamma prior on the variance of a trend's slope."),
    Prior("slope_a", 1.0, "First parameter of the beta prior on the autocorrelation of a trend's slope."),
    Prior("slope_b", 1.0, "Second parameter of the beta prior on the autocorrelation of a trend's slope."),
    Prior("season_shape", 1.0, "Shape of the inverse-gamma prior on the variance of the seasonal cycle."),
    Prior("season_scale", 0.01, "Scale of the inverse-gamma prior on the variance of the seasonal cycle."),
    Prior("waves_shape", 1.0, "Shape of the inverse-gamma prior on the variance of the waves."),
    Prior("waves_scale", 0.1, "Scale of the inverse-gamma prior on the variance of the waves."),
    Prior("lasting_shape", 1.0, "Shape of the inverse-gamma prior on the variance of a lasting shock."),
    Prior("lasting_scale", 0.001, "Scale of the inverse-gamma prior on the variance of a lasting shock."),
    Prior("passing_shape", 1.0, "Shape of the inverse-gamma prior on the variance of a passing shock."),
    Prior("passing_scale", 0.0001, "Scale of the inverse-gamma prior on the variance of a passing shock."),
    Prior("holiday_sd", 0.5, "SD of the normal prior on the effect of New Year on the log rate."),
)

# Narrow priors, under which the checks of the samplers can simulate data without overflow.
_MODERATE = {
    "lam_a": 3.0,
    "lam_b": 4.0,
    "trend_shape": 8.0,
    "trend_scale": 0.3,
    "slope_a": 3.0,
    "slope_b": 4.0,
    "season_shape": 8.0,
    "season_scale": 0.5,
    "waves_shape": 8.0,
    "waves_scale": 0.8,
    "lasting_shape": 8.0,
    "lasting_scale": 0.2,
    "passing_shape": 7.0,
    "passing_scale": 0.4,
}
PRESETS: dict[str, dict[str, float]] = {
    "paper": {},
    # The less informative priors of section 4 of the supplement.
    "vague": {"sigma2_shape": 1.0, "sigma2_scale": 0.1, "tau2_shape": 1.0, "tau2_scale": 0.01},
    "moderate": {"beta_variance": 4.0, "tau2_shape": 10.0, "tau2_scale": 2.5} | _MODERATE,
    "poisson": {"sigma2_shape": 1.0, "sigma2_scale": 0.003},
    "poisson-moderate": {
        "beta_variance": 0.4,
        "sigma2_shape": 6.0,
        "sigma2_scale": 0.6,
        "tau2_shape": 10.0,
        "tau2_scale": 1.5,
        **_MODERATE,
    },
}

# The correctness checks cover these options in both models.
SHARED_TERM_CASES = (
    {"trend": True, "season": 3},
    {"likelihood": "poisson", "trend": True, "season": 4},
    {"waves": True, "shocks": True, "new_year": True},
    {"likelihood": "poisson", "waves": True, "shocks": True, "new_year": True},
)

EXAMPLES = (
    Example(
        "steady",
        "steady_simulated.csv",
        "Simulated cases of a common infection in Florida's 67 counties, 2008-2015",
        {"covariates": "pct_poverty + pct_uninsured"},
    ),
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
    "beta": "Coefficients on the log rate, in the covariates' own units",
    "beta_std": "Coefficients of the standardised covariates, to which the prior applies",
    "tau2_trend": "Variance of the trend's slope, its change from one period to the next",
    "rho_trend": "Autocorrelation of the trend's slope",
    "tau2_group_trend": "Variance of the slope of each group's trend",
    "rho_group_trend": "Autocorrelation of the slope of each group's trend",
    "tau2_group": "Variance between the groups' levels in the first period",
    "tau2_season": "Variance of the season's first harmonic",
    "tau2_waves": "Variance of the waves",
    "rho_waves": "Correlation of the waves from one period to the next",
    "partial_waves": "Partial autocorrelation of the waves at lag 2. Near -1, rises and falls last a long time.",
    "tau2_group_waves": "Variance of each group's own waves",
    "rho_group_waves": "Correlation of a group's own waves from one period to the next",
    "partial_group_waves": "Partial autocorrelation of a group's own waves at lag 2",
    "tau2_lasting": "Variance of a lasting shock to all areas' log rates",
    "tau2_passing": "Variance of a shock that passes after one period",
    "holiday_effect": "The change in the log rate at the peak of the holidays",
    "waves": "The waves in all areas' log rates",
    "group_waves": "Each group's waves, which add to the shared waves",
    "lasting_shocks": "The sum of the lasting shocks so far",
    "passing_shocks": "Each period's passing shock",
    "trend": "The change in all areas' log rates since the first period",
    "group_trend": "Each group's level and trend, which add to the shared trend",
    "season": "The seasonal effect on the log rate in each period of the first cycle",
}
