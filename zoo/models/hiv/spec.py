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
    Role("group", "The area's group, for totals. US counties have their states.", ("state",), required=False),
    Role(
        "strata",
        "Columns that split an area's rows, as age*sex. Rates become relative risks.",
        required=False,
        product=True,
    ),
)


def lag_option(default: int) -> Option:
    return Option("lag", default, "Periods by which covariates that vary in time are lagged.", minimum=0)


WEIGHTS = Option(
    "weights",
    "expected",
    "A log rate's variance is inversely proportional to the area's expected count or, as in the paper, to "
    "the observed one.",
    choices=("expected", "observed"),
)
LIKELIHOOD = Option(
    "likelihood",
    "gaussian",
    "Normal log rates, as in the paper, or Poisson counts, which use zeros and suppressed cells.",
    choices=("gaussian", "poisson"),
)
COUNT_OPTIONS = (
    SUPPRESSED,
    ABSENT,
    Option("per", 0, "Rates are per this much exposure. 0 means 100,000, or 1 for a column named expected."),
)
SHARED_TERMS = (
    Option(
        "trend",
        False,
        "Add a trend that all areas share, and one for each group. Forecasts of totals need it.",
        beyond_paper=(True,),
    ),
    Option("season", 0, "Add a smooth cycle of this many periods, such as 12.", beyond_paper=range(1, sys.maxsize)),
    Option(
        "waves",
        False,
        "Add epidemic waves that all areas share, and others for each group. Unlike a trend, a wave turns back.",
        beyond_paper=(True,),
        negative="listed",
    ),
    Option(
        "shocks",
        False,
        "Add sudden changes that all areas share: some that last, and some that pass after one period.",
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
    Prior("beta_variance", 100.0, "Each coefficient of the standardised covariates is N(0, this)."),
    Prior("sigma2_shape", 10.0, "sigma2 is inverse-gamma with this shape"),
    Prior("sigma2_scale", 10.0, "and this scale."),
    Prior("tau2_shape", 5.0, "Each tau2 is inverse-gamma with this shape"),
    Prior("tau2_scale", 2.0, "and this scale."),
    Prior("lam_a", 1.0, "Each lam is Beta(lam_a, lam_b),"),
    Prior("lam_b", 1.0, "which is uniform by default."),
    Prior("trend_shape", 0.5, "The variance of a trend's slope is inverse-gamma with this shape"),
    Prior("trend_scale", 0.0001, "and this scale."),
    Prior("slope_a", 1.0, "The share of that slope which lasts another period is Beta(slope_a, slope_b),"),
    Prior("slope_b", 1.0, "which is uniform by default."),
    Prior("season_shape", 1.0, "The variance of the season's first harmonic is inverse-gamma with this shape"),
    Prior("season_scale", 0.01, "and this scale."),
    Prior("waves_shape", 1.0, "The variance of the waves is inverse-gamma with this shape"),
    Prior("waves_scale", 0.1, "and this scale."),
    Prior("lasting_shape", 1.0, "The variance of a lasting shock is inverse-gamma with this shape"),
    Prior("lasting_scale", 0.001, "and this scale."),
    Prior("passing_shape", 1.0, "The variance of a passing shock is inverse-gamma with this shape"),
    Prior("passing_scale", 0.0001, "and this scale."),
    Prior("holiday_sd", 0.5, "The effect of New Year on the log rate is normal around 0, with this SD."),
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
    "beta_std": "The same for standardised covariates, to which the prior applies",
    "tau2_trend": "Variance of the trend's slope, its change from one period to the next",
    "rho_trend": "The share of that slope which lasts another period",
    "tau2_group_trend": "The same variance for each group's own trend",
    "rho_group_trend": "The share of a group's own slope which lasts another period",
    "tau2_group": "Variance of the groups' first levels",
    "tau2_season": "Variance of the season's first harmonic",
    "tau2_waves": "Variance of the waves",
    "rho_waves": "Correlation of the waves from one period to the next",
    "partial_waves": "The waves' partial autocorrelation at lag 2. Near -1, a rise or fall goes on for long.",
    "tau2_group_waves": "Variance of each group's own waves",
    "rho_group_waves": "Correlation of a group's own waves from one period to the next",
    "partial_group_waves": "Partial autocorrelation of a group's own waves at lag 2",
    "tau2_lasting": "Variance of a lasting shock to all areas' log rates",
    "tau2_passing": "Variance of a shock that passes after one period",
    "holiday_effect": "The change in the log rate at the peak of the holidays",
    "waves": "The waves in all areas' log rates",
    "group_waves": "Each group's further waves",
    "lasting_shocks": "The sum of the lasting shocks so far",
    "passing_shocks": "Each period's passing shock",
    "trend": "The change in all areas' log rates since the first period",
    "group_trend": "Each group's level and further trend",
    "season": "The cycle's effect on the log rate, in the periods of the first cycle",
}
