"""The declaration of `covid-richards`: its roles, options, priors, variables and examples."""

from typing import Any

from zoo.errors import InputError
from zoo.models.spec import Example, ModelSpec, Option, Options, Prior, Role


def parse_shares(value: Any) -> str:
    """Turn a number, a list of numbers, or text with commas into sorted shares with commas between them."""
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    try:
        shares = sorted({float(part) for part in parts})
    except ValueError:
        shares = []
    if not shares or not all(0 < share < 1 for share in shares):
        raise InputError(f"--flat takes shares between 0 and 1, such as 0.9,0.99, not '{value}'.")
    return ",".join(map(str, shares))


def parse_persistence(value: Any) -> float:
    """Read an autocorrelation that is neither negative nor 1."""
    requirement = "from 0 to below 1"
    try:
        persistence = float(value)
    except (TypeError, ValueError):
        raise ValueError(requirement) from None
    if not 0 <= persistence < 1:
        raise ValueError(requirement)
    return persistence


def choose_preset(options: Options, asked: str | None) -> str | None:
    """Under --errors drift the sizes are on the log scale, where their variance needs a prior that keeps it from 0."""
    if asked is None and options["errors"] == "drift":
        return "drift"
    return asked


def is_pooled(options: Options) -> bool:
    """Return whether the units share a population, which covariates can then explain."""
    return options["pooling"] != "none"


SPEC = ModelSpec(
    name="covid-richards",
    title="Hierarchical growth curves",
    question="How large will each outbreak or culture grow, when will it level off, and which covariates matter?",
    citation=(
        "Lee, Lei and Mallick (2020). Estimation of COVID-19 spread curves integrating global data and borrowing "
        "information. PLOS ONE 15(7)."
    ),
    roles=(
        Role(
            "unit",
            "The column that identifies each curve, such as a country or a well.",
            ("country", "country_region", "country/region", "region", "state", "unit", "id", "fips"),
            fallbacks=("well",),
        ),
        Role(
            "time",
            "A date, a number, or a duration such as 1:30:00. Units may have different times.",
            ("date", "time", "day", "week", "year"),
            fallbacks=("hours", "hour"),
        ),
        Role(
            "response",
            "The cumulative count, or any size that grows.",
            ("cases", "confirmed", "count", "deaths", "y"),
            fallbacks=("od", "od600", "absorbance"),
        ),
        Role("group", "A column of groups to compare, such as each well's strain.", required=False),
    ),
    options=(
        Option(
            "pooling",
            "hierarchical",
            "With hierarchical, the units share a prior, which may depend on covariates. With none, each unit is "
            "fitted alone.",
            choices=("hierarchical", "none"),
        ),
        Option(
            "errors",
            "independent",
            "With independent, the totals are the curve plus independent noise, as in the paper. With drift, the new "
            "counts are negative binomial and may drift away from the curve, which suits a real epidemic.",
            choices=("independent", "drift"),
            beyond_paper=("drift",),
        ),
        Option(
            "baseline",
            False,
            "Estimate the level from which each curve rises, such as a plate's blank or the cases before this wave.",
            beyond_paper=(True,),
            negative="listed",
        ),
        Option(
            "cumulate",
            False,
            "Add up the response over time. Use this if it holds new counts and not totals.",
            negative="unlisted",
        ),
        Option(
            "flat",
            "0.9,0.99,0.999,0.9999",
            "Report when each curve reaches these proportions of its final size.",
            parse=parse_shares,
        ),
    ),
    priors=(
        Prior(
            "location_sd",
            10.0,
            "The prior SD of alpha, or of each theta under --pooling none, as a multiple of the scale s. For theta1, "
            "s is the largest count. For theta2 it is 10 / the time span, and for theta3 it is the time span.",
        ),
        Prior("variance_shape", 0.01, "The shape of the inverse-gamma prior of sigma2_theta."),
        Prior("variance_scale", 1e-6, "The inverse-gamma scale for sigma2_theta, as a multiple of s squared."),
        Prior("noise_shape", 0.01, "The shape of the inverse-gamma prior of sigma2."),
        Prior("noise_scale", 1e-10, "The inverse-gamma scale for sigma2, as a multiple of the largest count squared."),
        Prior("horseshoe_df", 1.0, "The degrees of freedom of the half-t priors of tau and lam; 1 is half-Cauchy."),
        Prior(
            "spread_shape",
            30.0,
            "Under --errors drift, the inverse-gamma shape for the variances of log theta2 and theta3 between units.",
        ),
        Prior("rate_spread", 0.32, "Under --errors drift, the typical SD of log theta2 between units."),
        Prior("time_spread", 0.2, "Under --errors drift, the typical SD of theta3 between units, in time spans."),
        Prior("drift_shape", 2.0, "The shape of the inverse-gamma prior of each sigma2_drift."),
        Prior("drift_scale", 0.04, "The scale of the inverse-gamma prior of each sigma2_drift."),
        Prior(
            "drift_persistence",
            0.75,
            "The autocorrelation of the drift's slope between successive knots, which are a week apart in daily data.",
            parse=parse_persistence,
        ),
        Prior(
            "early_volatility", 1.0, "At the start of a wave, the SD of the drift is multiplied by 1 plus this value."
        ),
        Prior("weekday_shape", 2.5, "The shape of the inverse-gamma prior of each sigma2_weekday."),
        Prior("weekday_scale", 0.04, "The scale of the inverse-gamma prior of each sigma2_weekday."),
        Prior("dispersion_median", 0.05, "The median of the log-normal prior of each dispersion."),
        Prior("dispersion_spread", 2.0, "The prior SD of the log of each dispersion."),
    ),
    presets={
        "weak": {},
        "paper": {
            "location_sd": 1e6,
            "variance_shape": 1e-9,
            "variance_scale": 1e-24,
            "noise_shape": 1e-9,
            "noise_scale": 1e-24,
        },
        "drift": {"variance_shape": 1.0, "variance_scale": 1.0},
        "moderate": {
            "location_sd": 0.5,
            "variance_shape": 10.0,
            "variance_scale": 0.4,
            "noise_shape": 10.0,
            "noise_scale": 0.4,
            "horseshoe_df": 8.0,
            "spread_shape": 10.0,
            "rate_spread": 0.12,
            "time_spread": 0.05,
            "drift_shape": 10.0,
            "drift_scale": 0.2,
            "weekday_shape": 10.0,
            "weekday_scale": 0.4,
            "dispersion_median": 0.2,
            "dispersion_spread": 0.5,
        },
    },
    examples=(
        Example(
            "epidemic",
            "epidemic_simulated.csv",
            "A simulated epidemic in 24 regions, in which 3 of 10 covariates matter",
            {"covariates": "."},
        ),
        Example(
            "outbreak",
            "outbreak_simulated.csv",
            "Simulated cumulative cases in 6 regions, with weekend dips and drifting growth",
            {"errors": "drift"},
        ),
        Example(
            "soybean",
            "soybean.csv",
            "Leaf weight in 48 plots of soybeans (Davidian and Giltinan; nlme's Soybean)",
            {"unit": "plot", "response": "weight", "covariates": "variety + C(season)"},
        ),
        Example(
            "plate",
            "plate_simulated.csv",
            "Simulated optical densities of three strains in 24 wells",
            {"join": "plate_layout.csv", "covariates": "strain", "group": "strain", "baseline": True},
        ),
    ),
    variables={
        "theta1": "The height of each unit's curve. This is the final size, except under --baseline or --errors drift",
        "theta2": "Each unit's growth rate",
        "theta3": "Each unit's inflection time; with dates, the first date is 1",
        "xi": "Each curve's shape: 1 is the logistic curve, and near 0 the Gompertz",
        "theta0": "The level from which each unit's curve rises",
        "final_size": "The total or size at which each unit is expected to level off, including any baseline",
        "flat_time": "The time at which each curve reaches each proportion of its height",
        "sigma2_drift": "The variance of the slope with which each unit's log new counts drift away from its curve",
        "dispersion": "The overdispersion of each unit's new counts, whose variance is mean + dispersion * mean^2",
        "sigma2_weekday": "Variance of each unit's weekday effects",
        "sigma2": "Variance of the noise",
        "alpha": "The mean of each theta over the units. Under --errors drift, theta1 and theta2 are on the log scale",
        "sigma2_theta": "The variance of each theta between units, after adjusting for the covariates",
        "beta": "Each covariate's effect on each theta, for covariates centred and scaled to unit length",
        "tau": "The horseshoe's global scale for each theta",
        "lam": "The horseshoe's local scales",
    },
    cases=(
        {"pooling": "hierarchical"},
        {"pooling": "hierarchical", "covariates": "1"},
        {"pooling": "none"},
        {"baseline": True, "covariates": "1"},
        {"baseline": True, "pooling": "none"},
        {"errors": "drift"},
        {"errors": "drift", "pooling": "none"},
    ),
    tables=("overview", "milestones", "ranking", "differences"),
    printed="overview",
    scored={"": "Totals", "new": "Log of the increase since the last fitted time"},
    robust={"errors": "drift"},
    robust_for="zoo.models.richards.data:robust_for",
    choose_preset=choose_preset,
    instruments=True,
    takes_covariates=is_pooled,
    headline=("theta1", "theta2", "theta3"),
    prepare="zoo.models.richards.data:prepare",
    review="zoo.models.richards.data:review",
    model="zoo.models.richards.model:build",
    simulate="zoo.models.richards.simulate:simulate",
    migrate="zoo.models.richards.migrations:migrate",
)
