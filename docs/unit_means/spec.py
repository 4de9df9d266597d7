"""The declaration. It imports nothing heavy, so that `--help` stays quick."""

from zoo.models.spec import Example, ModelSpec, Prior, Role

SPEC = ModelSpec(
    name="unit-means",
    title="Means that borrow strength",
    question="From a few measurements of each unit, what is each unit's true mean?",
    citation="Gelfand, Hills, Racine-Poon and Smith (1990). Illustration of Bayesian inference in normal data models "
    "using Gibbs sampling. JASA.",
    roles=(Role("unit", "The unit's id.", ("unit", "id")), Role("response", "The measurement.", ("y", "value"))),
    options=(),
    priors=(
        Prior("mean_variance", 100.0, "The overall mean is N(0, this times the mean square of the response)."),
        Prior("variance_shape", 1.0, "Both variances are inverse-gamma with this shape"),
        Prior("variance_scale", 0.05, "and this scale, times the variance of the response."),
    ),
    presets={"weak": {}, "moderate": {"mean_variance": 1.0, "variance_shape": 5.0, "variance_scale": 2.0}},
    examples=(
        Example(
            "states",
            "traffic_deaths.csv",
            "Seven years' unemployment rates in 48 US states (Stock and Watson; AER's Fatalities)",
            {"unit": "state", "response": "unemp"},
        ),
    ),
    variables={"unit_mean": "Each unit's mean", "sd_unit": "SD of those means", "sd_noise": "SD within a unit"},
    cases=({},),
    samplers=("gibbs", "nuts"),
    forecasts=False,
    prepare=f"{__package__}.data:prepare",
    model=f"{__package__}.model:UnitMeans",
    simulate=f"{__package__}.data:simulate",
)
