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
        "The intercept, each coefficient of a standardised covariate and each kind of effect were normal, with means "
        f"that had N(0, {priors['mean_variance']:g}) priors and precisions that had "
        f"Gamma({priors['precision_shape']:g}, rate {priors['precision_rate']:g}) priors.",
    ]
    if terms.has_period_walk:
        sentences.append("The period effects were instead a random walk, whose steps' precision had that gamma prior.")
    if terms.between is not None:
        sentences.append(
            "So that effects were estimated from changes within units, each unit's mean of every time-varying "
            f"covariate was a further regressor (Mundlak 1978), standardised and with a N(0, "
            f"{priors['between_sd'] ** 2:g}) prior on its coefficient."
        )
    if terms.data.clusters is not None:
        sentences.append(
            f"Each {terms.data.clusters.column} had a normal level and a stationary AR(1) error, which its units "
            "shared. Both precisions had that gamma prior, and the correlation had a uniform prior."
        )
    adoption = terms.data.adoption
    if adoption is not None and adoption.anticipation:
        sentences.append(f"The policy took effect {counted(adoption.anticipation, 'period')} before its adoption.")
    if terms.event_study is not None:
        sentences.append(
            "The policy's effect varied with the periods since adoption, as a random walk with steps of SD "
            f"{priors['step_sd']:g}. Adoption cohorts, if several, departed from it by AR(1) series with a uniform "
            f"correlation and a Gamma({priors['cohort_shape']:g}, rate {priors['cohort_rate']:g}) precision."
        )
    return " ".join(sentences)
