"""Whether the model suits the data: its own checks, the two that all models get, and the verdict from them."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import counted, listing
from zoo.models.base import Check, flatten
from zoo.workflow.sampling.diagnostics import labels
from zoo.workflow.scoring.groups import log_prior

if TYPE_CHECKING:
    from zoo.workflow.run import Run

UNSCORED_SHARE = 0.05  # of observations with a high Pareto k
OUTLYING = 5.0  # effective parameters spent on one observation, which should take less than one
SENSITIVE, SHIFT = 0.05, 0.3  # ArviZ's threshold, and the posterior SDs for each doubling of the prior that give it
MOST_SCALED = 10
LEANING_SHARE, MOST_LEANING = 0.05, 5  # among many curves or correlations, a few always rest on little data


@dataclass(frozen=True)
class Checks:
    made: list[Check]

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.made if not check.passed]

    @property
    def passed(self) -> bool:
        return bool(self.made) and not self.failed

    @property
    def headline(self) -> str:
        if self.failed:
            return f"CHECKS FAILED ({len(self.failed)} of {len(self.made)}): the model may not suit these data."
        return "Checks passed." if self.made else "Not checked against the data."

    @property
    def failures(self) -> list[str]:
        return [*map(str, self.failed)]

    @property
    def detail(self) -> str:
        if not self.made:
            return "The checks are made when the run is finished."
        return " ".join(self.failures) or f"No misfit was found in: {', '.join(check.name for check in self.made)}."

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"

    def frame(self) -> pd.DataFrame:
        rows = [(c.name, "yes" if c.passed else "no", c.detail, "" if c.passed else c.remedy) for c in self.made]
        return pd.DataFrame(rows, columns=["check", "passed", "detail", "remedy"])


def make_checks(run: "Run") -> list[Check]:
    made: list[Check] = []
    for name, make in (("model", _own), ("leave-one-out", _left_out), ("prior sensitivity", _prior_sensitivity)):
        try:
            with np.errstate(all="ignore"):
                made += [check._replace(passed=bool(check.passed)) for check in make(run)]
        except Exception as error:  # the posterior must still be saved
            remedy = "Judge the fit by the report's plots, and please report this fault."
            made.append(Check(name, False, f"This check could not be made ({error!r}).", remedy))
    return made


def _own(run: "Run") -> list[Check]:
    return [*run.model.checks_of_data(), *run.model.checks(run.draws, run.rng())]


def _left_out(run: "Run") -> list[Check]:
    """A few high values of k come by chance. Many do not, and nor does one that the fit bends far to reach."""
    if run.model.loo_obstacle():
        return []
    loo = run.loo
    k, size = loo.elpd.pareto_k, loo.elpd.n_data_points
    high = ~(k.values <= loo.elpd.good_k)
    worst = np.flatnonzero(high)[np.argsort(-loo.influence[high])]
    names = f", most of all {listing(k[k.dims[0]].values[worst[:3]])}" * bool(high.any())
    detail = (
        f"{high.sum():,} of {counted(size, 'observation')} sway the fit too much for leave-one-out to score them "
        f"(Pareto k above {loo.elpd.good_k:.2f}){names}."
    )
    passed = high.sum() <= UNSCORED_SHARE * size + 2 and not (loo.influence[high] > OUTLYING).any()
    remedy = (
        "Mend any other failed check first, and look for errors in those rows. If it still fails, no flag mends it: do "
        "not rely on zoo compare."
    )
    return [
        Check("leave-one-out", passed, detail, remedy),
        *([] if loo.pit is None else run.model.checks_of_loo(loo.pit)),
    ]


def _prior_sensitivity(run: "Run") -> list[Check]:
    """Power-scaling (Kallioinen, Paananen, Bürkner and Vehtari 2024), by `az.psense`, less its Monte Carlo error."""
    posterior, draws = run.idata["posterior"], run.draws
    names = [name for name in run.model.headline if name in run.model.reported]
    if not names:
        return []
    quantities = np.array([label for name in names for label in labels(posterior[name])])
    values = np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names])
    if (effects := ~np.char.endswith(quantities, "[Intercept]")).any():  # nobody quotes it where there are effects
        quantities, values = quantities[effects], values[:, effects]
    top = run.idata["log_prior"] if "log_prior" in run.idata.children else log_prior(run.model, posterior)
    prior = sum((own.reshape(len(own), -1).sum(axis=1) for own in flatten(top).values()), np.zeros(len(values)))
    standard = np.nan_to_num((values - values.mean(axis=0)) / values.std(axis=0))
    centred = prior - prior.mean()
    chosen = np.argsort(-np.hypot(centred @ standard, centred @ standard**2 / 2))[:MOST_SCALED]

    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    groups = {
        "posterior": xr.Dataset({"x": (("chain", "draw", "k"), standard[:, chosen].reshape(*shape, -1))}),
        "log_prior": xr.Dataset({"top": (("chain", "draw"), prior.reshape(shape))}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of flat weights, where the prior is flat
        found = np.nan_to_num(az.psense(xr.DataTree.from_dict(groups), group="prior")["x"].values)
    ess = run.summary.loc[quantities[chosen], "ess_bulk"].fillna(1).to_numpy()
    error = SENSITIVE / SHIFT * np.log(2) * prior.std() / np.sqrt(ess)
    limit = SENSITIVE + 3 * error
    order = np.argsort(limit - found)
    leaning, worst = quantities[chosen][order[(found > limit)[order]]], order[0]
    detail = (
        f"Scaling the prior moves {quantities[chosen][worst]} by {found[worst]:.3f} on ArviZ's measure, where "
        f"{limit[worst]:.3f} is allowed{f', and it sways {listing(leaning[1:], 3)} too' * (len(leaning) > 1)}."
    )
    remedy = "No flag mends it: the data say too little. Try other values of --prior, and quote how the result moves."
    few = len(leaning) <= min(LEANING_SHARE * len(quantities), MOST_LEANING)
    passed = few and not np.char.startswith(leaning, "beta").any()
    return [Check("prior sensitivity", passed, detail, remedy)]
