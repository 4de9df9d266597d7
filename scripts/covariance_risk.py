"""Tables 1 and 3 of the appendix to Gaskins and Daniels (2013), as the Markdown in docs/grouped-covariance.md.

    python -m scripts.covariance_risk [--sets 50] [--sweeps 2000] [--row GARPS,VARIANCES]... [--variant A+B]...
                                      [--design A1] [--cores N] [--scheduler ADDRESS]

Every row sees the same simulated data sets. A fit is two chains, each after a warm-up a quarter of its length.
A variant adds a row with its change in risk from ours, set by set. It joins any of these with +:

    paper                 the appendix's scheme, corrected, in place of gibbs
    erratum1, erratum4    that scheme with a step as it is printed
    unscaled              the priors are for the data as they are, not divided by their pooled SD
    doubled               twice the subjects in each group, as at the end of the appendix's A3.1
"""

import argparse
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import zoo
from scripts import covariance_errata
from zoo.models.covariance import results
from zoo.models.covariance.simulate import DESIGNS, covariances, sample
from zoo.models.covariance.settings import FLAT
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.chains import deriver
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

type Priors = tuple[str, str | None]
type Variant = tuple[str, ...]

ERRATA = {"erratum1": 1, "erratum4": 4}
CHANGES = ("paper", *ERRATA, "unscaled", "doubled")
THIN = 4
# the two priors -> the published L1 and L2 of A1, then of A2
PUBLISHED = {
    ("lag-block", "correlated-lognormal"): (0.297, 0.492, 0.468, 0.781),
    ("lag-block", "inverse-gamma"): (0.318, 0.520, 0.492, 0.816),
    ("sparsity", "correlated-lognormal"): (0.348, 0.563, 0.556, 0.904),
    ("sparsity", "inverse-gamma"): (0.371, 0.596, 0.583, 0.939),
    ("non-sparse", "inverse-gamma"): (0.342, 0.552, 0.602, 0.963),
    ("naive-sparse", "naive"): (0.385, 0.612, 0.664, 1.013),
    ("naive-normal", "naive"): (0.351, 0.563, 0.761, 1.121),
    ("group-flat", None): (0.464, 0.701, 1.300, 1.584),
    ("common-flat", None): (4.815, 48.081, 3.036, 14.149),
}


class Study(NamedTuple):
    rows: list[Priors]
    variants: list[Variant]  # the first is ours, with no change
    designs: list[str]
    sweeps: int


@cache
def simulated(design: str, doubled: bool, seed: int) -> tuple[Any, np.ndarray]:
    """A model of one data set, and the true covariances."""
    garps, variances, sizes = (np.array(part) for part in DESIGNS[design])
    truth = covariances(garps, variances)
    data = sample(truth, (sizes * (1 + doubled)).tolist(), np.random.default_rng(seed))
    return zoo.build("grouped-covariance", data, mean="zero"), truth


@cache
def _unscaled(design: str, doubled: bool, priors: Priors) -> tuple[Any, Any]:
    """A model that takes its response as it is, and the function that gives its covariances. They take longer to
    make than a fit does, so they serve all the data sets."""
    first = simulated(design, doubled, 0)[0]
    options = first.options | {"garp_prior": priors[0]} | ({"variance_prior": priors[1]} if priors[1] else {})
    visits = replace(first.visits, y=first.visits.y.copy(), scale=1.0)
    model = type(first)(first.spec, first.dataset, options, first.priors, visits)
    return model, deriver(model.pymc, ["covariance"])


def losses(design: str, priors: Priors, seed: int, variant: Variant = (), sweeps: int = 2000) -> np.ndarray:
    """L1 and L2 of their own Bayes estimators on one data set, with groups weighted by their sizes."""
    own, truth = simulated(design, "doubled" in variant, seed)
    model, derive = _unscaled(design, "doubled" in variant, priors)
    scale = 1.0 if "unscaled" in variant else own.visits.scale
    model.response[...] = own.response / scale
    if (errata := [ERRATA[name] for name in variant if name in ERRATA]) and priors[0] not in FLAT:
        steps = covariance_errata.scheme(model, errata)
    else:
        steps = model.steps("paper" if "paper" in variant else "gibbs")
    sweep, chains = Sweeps(steps, model=model.pymc), []
    for rng in np.random.default_rng(seed).spawn(2):
        sweep.setup_chain(rng, 1, 1)
        values = sweep.draws(model.start(rng), 1, sweeps // 4)[0]
        sweep.stop_tuning()
        chains.append(derive(sweep.draws(values, sweeps // THIN, THIN)[1])["covariance"])
    each = [
        (results.losses(results.stein(draws), true)[0], results.losses(results.quadratic(draws), true)[1])
        for draws, true in zip(scale**2 * np.concatenate(chains).swapaxes(0, 1), truth, strict=True)
    ]
    return np.average(each, axis=0, weights=np.bincount(own.visits.group))


def one_set(study: Study, seed: int) -> np.ndarray:
    """As (row, variant, column)."""

    def columns(priors: Priors, variant: Variant) -> np.ndarray:
        return np.concatenate([losses(design, priors, seed, variant, study.sweeps) for design in study.designs])

    return np.array([[columns(priors, variant) for variant in study.variants] for priors in study.rows])


def _mean(values: np.ndarray, sign: str = "") -> str:
    return f"{values.mean():{sign}.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def table(study: Study, found: np.ndarray) -> list[str]:
    """From `found` as (data set, row, variant, column). Ours is beside the published risk; a variant's is a change."""
    columns, every = ([f"{d}, L{k}" for d in designs for k in (1, 2)] for designs in (study.designs, DESIGNS))
    lines = [["GARPs", "Variances", *columns], ["---"] * (2 + len(columns))]
    for priors, (ours, *others) in zip(study.rows, found.transpose(1, 2, 3, 0), strict=True):
        published = dict(zip(every, PUBLISHED[priors], strict=True))
        cells = [f"{_mean(own)} / {published[column]:.3f}" for column, own in zip(columns, ours, strict=True)]
        lines.append([*(f"`{name}`" if name else "" for name in priors), *cells])
        for variant, other in zip(study.variants[1:], others, strict=True):
            lines.append(["", "+".join(variant), *(_mean(change, "+") for change in other - ours)])
    return [f"| {' | '.join(cells)} |" for cells in lines]


def main() -> None:
    rows = {",".join(filter(None, priors)): priors for priors in PUBLISHED}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--sweeps", type=int, default=2000)
    parser.add_argument("--row", action="append", choices=rows, metavar="GARPS,VARIANCES")
    parser.add_argument("--design", action="append", choices=DESIGNS)
    parser.add_argument("--variant", action="append", default=[], type=lambda text: tuple(text.split("+")))
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    given = parser.parse_args()
    if unknown := {change for variant in given.variant for change in variant} - set(CHANGES):
        parser.error(f"A variant joins any of {', '.join(CHANGES)}, not {', '.join(sorted(unknown))}.")
    chosen = [rows[name] for name in given.row or rows]
    study = Study(chosen, [(), *given.variant], given.design or list(DESIGNS), given.sweeps)
    found = np.array(run_tasks(one_set, study, range(given.sets), given.cores, "Data sets", given.scheduler))
    print(*table(study, found), sep="\n")


if __name__ == "__main__":
    main()
