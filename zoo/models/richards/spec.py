from typing import Any

from zoo.errors import InputError
from zoo.models.spec import Example, ModelSpec, Option, Options, Prior, Role


def parse_shares(value: Any) -> str:
    """A number, a list of them, or text with commas, as text."""
    try:
        shares = sorted({float(part) for part in (value if isinstance(value, list | tuple) else str(value).split(","))})
    except ValueError:
        shares = []
    if not shares or not all(0 < share < 1 for share in shares):
        raise InputError(f"--flat takes shares between 0 and 1, such as 0.9,0.99, not '{value}'.")
    return ",".join(map(str, shares))


def parse_share(value: Any) -> float:
    try:
        if 0 <= float(value) < 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("from 0 to below 1")


def choose_preset(options: Options, asked: str | None) -> str | None:
    """On the log scale, variances between units need a prior that keeps them from zero."""
    return "drift" if asked is None and options["errors"] == "drift" else asked


def pooled(options: Options) -> bool:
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
            "alpha, or a lone unit's theta, has SD this times s: the largest count, 10 / span, span.",
        ),
        Prior("variance_shape", 0.01, "sigma2_theta is inverse-gamma with this shape"),
        Prior("variance_scale", 1e-6, "and scale this times s squared."),
        Prior("noise_shape", 0.01, "sigma2 is inverse-gamma with this shape"),
        Prior("noise_scale", 1e-10, "and scale this times the largest count squared."),
        Prior("horseshoe_df", 1.0, "tau and lam are half-Student-t with these degrees of freedom: 1 is half-Cauchy."),
        Prior("spread_shape", 30.0, "Under --errors drift, the last two of sigma2_theta have this shape, and lie near"),
        Prior("rate_spread", 0.32, "the square of this, for log theta2,"),
        Prior(
            "time_spread", 0.2, "and of this share of the span, for theta3. The drift leaves little to learn them from."
        ),
        Prior("drift_shape", 5.0, "A unit's sigma2_drift is inverse-gamma with this shape"),
        Prior("drift_scale", 0.25, "and this scale."),
        Prior(
            "drift_persistence",
            0.75,
            "The share of a departure's slope that lasts to the next knot.",
            parse=parse_share,
        ),
        Prior("weekday_shape", 2.5, "A unit's sigma2_weekday is inverse-gamma with this shape"),
        Prior("weekday_scale", 0.04, "and this scale."),
        Prior("dispersion_median", 0.05, "A unit's dispersion is log-normal with this median"),
        Prior("dispersion_spread", 2.0, "and this SD of its log."),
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
        "theta1": "Each unit's final size",
        "theta2": "Its growth rate",
        "theta3": "Its inflection time; with dates, the first date is 1",
        "xi": "Its shape: 1 is the logistic curve, and near 0 the Gompertz",
        "theta0": "Its baseline, above which it grows by theta1",
        "final_size": "The sum of those two; under --errors drift, where it would end if it drifted no more",
        "flat_time": "When its curve reaches each share of theta1",
        "sigma2_drift": "Variance of the slope of its departure from the curve, in log new counts",
        "dispersion": "The squared coefficient of variation of its new counts, beyond chance",
        "sigma2_weekday": "Variance of its weekdays' effects",
        "sigma2": "Variance of the noise",
        "alpha": "The mean of each theta over units; under --errors drift, of the logs of the first two",
        "sigma2_theta": "The variance of each theta that the covariates leave",
        "beta": "Each covariate's effect on each theta, for covariates centred and scaled to unit length",
        "tau": "The horseshoe's global scale for each theta",
        "lam": "Its local scales",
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
    tables=("milestones", "ranking", "differences"),
    scored={"": "Totals", "new": "The log of what is new"},
    robust={"errors": "drift"},
    robust_for="zoo.models.richards.data:robust_for",
    choose_preset=choose_preset,
    instruments=True,
    takes_covariates=pooled,
    headline=("theta1", "theta2", "theta3"),
    prepare="zoo.models.richards.data:prepare",
    model="zoo.models.richards.model:build",
    simulate="zoo.models.richards.simulate:simulate",
    migrate="zoo.models.richards.migrations:migrate",
)
