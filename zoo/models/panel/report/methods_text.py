"""The model and its priors, in a paragraph for a paper."""

from zoo.errors import counted
from zoo.models.panel.terms import PanelTerms
from zoo.models.spec import Priors

ERRORS = {
    "none": "",
    "independent": ", and a normal effect of each row for overdispersion",
    "persistent": ", and a stationary AR(1) error for each unit, whose correlation had a uniform prior",
}


def methods(terms: PanelTerms, priors: Priors) -> str:
    """Describe the model that was fitted."""
    sentences = [
        "We fitted the Poisson panel model of Plassmann (1997), in which the log rate is linear in the covariates, "
        f"with normal effects of the unit and the period{ERRORS[terms.errors]}.",
        "The intercept, the coefficients of the standardised covariates and the random effects each had a hierarchical "
        f"normal prior. The mean of each such prior was N(0, {priors['mean_variance']:g}), and its precision was "
        f"Gamma({priors['precision_shape']:g}, rate {priors['precision_rate']:g}).",
    ]
    if terms.has_period_walk:
        sentences.append(
            "The period effects followed a random walk, and the precision of its steps had the same gamma prior."
        )
    if terms.between is not None:
        sentences.append(
            "To estimate the effects from changes within units, we added each unit's mean of every time-varying "
            "covariate as a regressor (Mundlak 1978). These means were standardised, and their coefficients had "
            f"N(0, {priors['between_sd'] ** 2:g}) priors."
        )
    if terms.data.clusters is not None:
        sentences.append(
            f"Each {terms.data.clusters.column} had a normal level and a stationary AR(1) error, which its units "
            "shared. Both precisions had the same gamma prior, and the correlation had a uniform prior."
        )
    adoption = terms.data.adoption
    if adoption is not None and adoption.anticipation:
        sentences.append(f"The policy took effect {counted(adoption.anticipation, 'period')} before its adoption.")
    if terms.event_study is not None:
        sentences.append(
            "The policy's effect varied with the periods since adoption, as a random walk with steps of SD "
            f"{priors['step_sd']:g}. If units adopted the policy in different periods, each adoption cohort departed "
            "from this common effect by an AR(1) series. Its correlation had a uniform prior, and its precision had a "
            f"Gamma({priors['cohort_shape']:g}, rate {priors['cohort_rate']:g}) prior."
        )
    return " ".join(sentences)
