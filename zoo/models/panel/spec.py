from zoo.models.spec import Example, ModelSpec, Option, Prior, Role

SPEC = ModelSpec(
    name="poisson-panel",
    title="Policy effects on counts",
    question="From counts by unit and period, by how much did a policy change them?",
    citation=(
        "Plassmann (1997). The Impact of Two-Rate Taxes on Construction in Pennsylvania. Dissertation, Virginia "
        "Tech. Gilks and Wild (1992). Adaptive rejection sampling for Gibbs sampling. Applied Statistics."
    ),
    roles=(
        Role("unit", "The unit's id.", ("unit", "id", "fips", "countyid", "state", "municipality", "area")),
        Role("time", "The period.", ("year", "time", "period", "date")),
        Role("response", "The count.", ("count", "cases", "deaths", "events", "y")),
        Role(
            "exposure",
            "What the count is proportional to: a column, or a product such as months*pop. Without it, 1.",
            ("exposure", "population", "pop", "popul"),
            required=False,
            product=True,
        ),
    ),
    options=(
        Option(
            "overdispersion", False, "Add a normal effect for each row, for counts that vary more than a Poisson's."
        ),
        Option("policy", "", "The covariate column whose absence the counterfactual shows; if empty, the first."),
        Option(
            "without",
            "",
            "Its value without the policy. If empty: the formula's reference, 0, a label like none, or else a guess.",
            parse=str,
        ),
    ),
    priors=(
        Prior("mean_variance", 10_000.0, "The mean of each kind of term is N(0, this)."),
        Prior("precision_shape", 0.01, "The precision of each kind of term is gamma with this shape"),
        Prior("precision_rate", 0.01, "and this rate."),
    ),
    presets={"paper": {}, "moderate": {"mean_variance": 0.1, "precision_shape": 10.0, "precision_rate": 1.0}},
    examples=(
        Example(
            "traffic",
            "traffic_deaths.csv",
            "Traffic deaths and the beer tax in 48 US states, 1982-1988 (Stock and Watson; AER's Fatalities)",
            {"response": "fatal", "covariates": "beertax"},
        ),
        Example(
            "permits",
            "permits_simulated.csv",
            "Simulated building permits in 219 municipalities over 23 years, 15 of which adopt a tax",
            {"response": "permits", "exposure": "months*population", "covariates": "tax"},
        ),
    ),
    variables={
        "beta": "Each covariate's effect on the log rate, in its own units",
        "rate_ratio": "exp(beta), the factor by which one unit more multiplies the count",
        "intercept": "The log rate in the average unit and period, with all covariates 0",
        "sd_unit": "SD of the unit effects",
        "sd_time": "SD of the period effects",
        "sd_cell": "SD of the rows' own effects",
        "unit_effect": "Each unit's effect on the log rate, centred",
        "time_effect": "Each period's effect, centred",
    },
    cases=({"overdispersion": False}, {"overdispersion": True}),
    tables=("counterfactual",),
    repeats=True,
    prepare="zoo.models.panel.data:prepare",
    model="zoo.models.panel.model:PoissonPanel",
    simulate="zoo.models.panel.simulate:simulate",
)
