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
    ),
    options=(
        Option(
            "pooling",
            "hierarchical",
            "The units share information, and covariates may explain their differences, or each is fitted alone.",
            choices=("hierarchical", "none"),
        ),
        Option("cumulate", False, "The response is new counts for each time: add them up."),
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
        "moderate": {
            "location_sd": 0.5,
            "variance_shape": 10.0,
            "variance_scale": 0.4,
            "noise_shape": 10.0,
            "noise_scale": 0.4,
            "horseshoe_df": 8.0,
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
    ),
    variables={
        "theta1": "Each unit's final size",
        "theta2": "Its growth rate",
        "theta3": "Its inflection time; with dates, the first date is 1",
        "xi": "Its shape: 1 is the logistic curve, and near 0 the Gompertz",
        "sigma2": "Variance of the noise",
        "alpha": "The mean of each theta over units",
        "sigma2_theta": "The variance of each theta that the covariates leave",
        "beta": "Each covariate's effect on each theta, for covariates centred and scaled to unit length",
        "tau": "The horseshoe's global scale for each theta",
        "lam": "Its local scales",
    },
    cases=({"pooling": "hierarchical"}, {"pooling": "hierarchical", "covariates": "1"}, {"pooling": "none"}),
    tables=("milestones", "ranking"),
    instruments=True,
    takes_covariates=pooled,
    headline=("theta1", "theta2", "theta3"),
    prepare="zoo.models.richards.data:prepare",
    model="zoo.models.richards.model:Richards",
    simulate="zoo.models.richards.simulate:simulate",
)
