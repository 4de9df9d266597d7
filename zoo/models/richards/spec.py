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
    question="From cumulative counts in many units, how large will each grow, when will it flatten, and what matters?",
    citation=(
        "Lee, Lei and Mallick (2020). Estimation of COVID-19 spread curves integrating global data and borrowing "
        "information. PLOS ONE 15(7)."
    ),
    roles=(
        Role(
            "unit",
            "What each curve belongs to.",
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
        Role("group", "The unit's group, such as a strain, for differences between groups.", required=False),
    ),
    options=(
        Option(
            "pooling",
            "hierarchical",
            "The units share information, and covariates may explain their differences, or each is fitted alone.",
            choices=("hierarchical", "none"),
        ),
        Option(
            "errors",
            "independent",
            "The totals have independent errors, as in the paper, or the new counts drift from the curve.",
            choices=("independent", "drift"),
            beyond_paper=("drift",),
        ),
        Option(
            "baseline",
            False,
            "Each curve rises from a level of its own: a plate's blank, or the cases before this wave.",
            beyond_paper=(True,),
            negative="listed",
        ),
        Option("cumulate", False, "The response is new counts for each time: add them up.", negative="unlisted"),
        Option(
            "flat",
            "0.9,0.99,0.999,0.9999",
            "Give the times at which these shares of the final size are reached.",
            parse=parse_shares,
        ),
    ),
    priors=(
        Prior(
            "location_sd",
            10.0,
            "The SD of alpha, or of a lone unit's theta, in units of s: the largest count, 10 / span, or the span.",
        ),
        Prior("variance_shape", 0.01, "The shape of the inverse-gamma prior of sigma2_theta."),
        Prior("variance_scale", 1e-6, "The scale of that prior of sigma2_theta, in units of s squared."),
        Prior("noise_shape", 0.01, "The shape of the inverse-gamma prior of sigma2."),
        Prior("noise_scale", 1e-10, "The scale of that prior of sigma2, in units of the largest count squared."),
        Prior("horseshoe_df", 1.0, "tau and lam are half-Student-t with these degrees of freedom: 1 is half-Cauchy."),
        Prior("spread_shape", 30.0, "Under --errors drift, the inverse-gamma shape for log theta2 and theta3."),
        Prior("rate_spread", 0.32, "Under --errors drift, the typical SD of log theta2 between units."),
        Prior("time_spread", 0.2, "Under --errors drift, the typical SD of theta3 between units, in time spans."),
        Prior("drift_shape", 2.0, "The shape of the inverse-gamma prior of each sigma2_drift."),
        Prior("drift_scale", 0.04, "The scale of that prior of sigma2_drift."),
        Prior(
            "drift_persistence",
            0.75,
            "The share of a departure's slope that lasts to the next knot.",
            parse=parse_persistence,
        ),
        Prior("early_volatility", 1.0, "While all of the growth is new, the drift's SD is multiplied by 1 plus this."),
        Prior("weekday_shape", 2.5, "The shape of the inverse-gamma prior of each sigma2_weekday."),
        Prior("weekday_scale", 0.04, "The scale of that prior of sigma2_weekday."),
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
        "theta1": "The height of each unit's curve, which is its final size unless the fit has the variable final_size",
        "theta2": "Each unit's growth rate",
        "theta3": "Each unit's inflection time; with dates, the first date is 1",
        "xi": "Each curve's shape: 1 is the logistic curve, and near 0 the Gompertz",
        "theta0": "Each unit's baseline, above which it grows by theta1",
        "final_size": "Where each unit levels off: theta0 plus theta1, or under --errors drift its eventual total",
        "flat_time": "When each curve reaches each share of theta1",
        "sigma2_drift": "Variance of the slope of each unit's departure from its curve, in log new counts",
        "dispersion": "The squared coefficient of variation of each unit's new counts in one period, beyond chance",
        "sigma2_weekday": "Variance of each unit's weekday effects",
        "sigma2": "Variance of the noise",
        "alpha": "The mean of each theta over units; under --errors drift, of the logs of the first two",
        "sigma2_theta": "The variance of each theta that the covariates leave",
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
    scored={"": "Totals", "new": "The log of what is new"},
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
