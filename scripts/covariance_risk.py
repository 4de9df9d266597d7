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
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import zoo
from scripts import covariance_errata
from zoo.models.covariance import results
from zoo.models.covariance.settings import FLAT
from zoo.models.covariance.simulate import DESIGNS, sample
from zoo.steps import Step
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.chains import deriver
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

type Priors = tuple[str, str | None]
type Variant = tuple[str, ...]

ERRATA = {"erratum1": 1, "erratum4": 4}
CHANGES = ("paper", *ERRATA, "unscaled", "doubled")
THIN = 4
LOSSES = ("L1", "L2")

# For each pair of priors, the published L1 and L2 of design A1, and then of A2.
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
    """What is fitted to each simulated data set."""

    rows: list[Priors]
    variants: list[Variant]  # the first is ours, with no change
    designs: list[str]
    sweeps: int


@cache
def simulated(design: str, doubled: bool, seed: int) -> tuple[Any, np.ndarray]:
    """Return a model of one simulated data set, and the true covariances."""
    truth = DESIGNS[design].covariance
    sizes = DESIGNS[design].sizes
    if doubled:
        sizes = [2 * size for size in sizes]
    data = sample(truth, sizes, np.random.default_rng(seed))
    return zoo.build("grouped-covariance", data, mean="zero"), truth


@cache
def _reusable_model(design: str, doubled: bool, priors: Priors) -> tuple[Any, Any]:
    """Return a model that does not scale its response, and the function that gives its covariances.

    The two take longer to make than a fit does, so they serve all the data sets.
    """
    template, _ = simulated(design, doubled, 0)
    garp_prior, variance_prior = priors
    options = template.options | {"garp_prior": garp_prior}
    if variance_prior:
        options["variance_prior"] = variance_prior

    visits = replace(template.visits, y=template.visits.y.copy(), scale=1.0)
    model = type(template)(template.spec, template.dataset, options, template.priors, visits)
    return model, deriver(model.pymc, ["covariance"])


def _steps(model: Any, variant: Variant) -> list[Step]:
    errata = [ERRATA[name] for name in variant if name in ERRATA]
    if errata and model.options["garp_prior"] not in FLAT:
        return covariance_errata.scheme(model, errata)
    return model.steps("paper" if "paper" in variant else "gibbs")


def losses(design: str, priors: Priors, seed: int, variant: Variant = (), sweeps: int = 2000) -> np.ndarray:
    """Return L1 and L2 of their own Bayes estimators on one data set, with the groups weighted by their sizes."""
    data_model, truth = simulated(design, "doubled" in variant, seed)
    model, derive = _reusable_model(design, "doubled" in variant, priors)
    scale = 1.0 if "unscaled" in variant else data_model.visits.scale
    model.response[...] = data_model.response / scale

    sweep = Sweeps(_steps(model, variant), model=model.pymc)
    chains = []
    for rng in np.random.default_rng(seed).spawn(2):
        sweep.setup_chain(rng, 1, 1)
        values, _, _ = sweep.draws(model.start(rng), 1, sweeps // 4)
        sweep.stop_tuning()
        _, draws, _ = sweep.draws(values, sweeps // THIN, THIN)
        chains.append(scale**2 * derive(draws)["covariance"])

    by_group = []
    for covariances, true in zip(np.concatenate(chains).swapaxes(0, 1), truth, strict=True):
        stein_loss, _ = results.losses(results.stein(covariances), true)
        _, quadratic_loss = results.losses(results.quadratic(covariances), true)
        by_group.append((stein_loss, quadratic_loss))
    return np.average(by_group, axis=0, weights=np.bincount(data_model.visits.group))


def one_set(study: Study, seed: int) -> np.ndarray:
    """Return the losses on one data set, as (row, variant, column)."""

    def columns(priors: Priors, variant: Variant) -> np.ndarray:
        return np.concatenate([losses(design, priors, seed, variant, study.sweeps) for design in study.designs])

    return np.array([[columns(priors, variant) for variant in study.variants] for priors in study.rows])


def _mean_and_error(values: np.ndarray, sign: str = "") -> str:
    return f"{values.mean():{sign}.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def _column_names(designs: Iterable[str]) -> list[str]:
    return [f"{design}, {loss}" for design in designs for loss in LOSSES]


def table(study: Study, all_losses: np.ndarray) -> list[str]:
    """Return the lines of a Markdown table, from losses as (data set, row, variant, column).

    Our risk stands beside the published one, and a variant's row is its change from ours.
    """
    columns = _column_names(study.designs)
    header = ["GARPs", "Variances", *columns]
    lines = [header, ["---"] * len(header)]

    for priors, (ours, *variants) in zip(study.rows, all_losses.transpose(1, 2, 3, 0), strict=True):
        published = dict(zip(_column_names(DESIGNS), PUBLISHED[priors], strict=True))
        cells = [f"`{name}`" if name else "" for name in priors]
        for column, by_set in zip(columns, ours, strict=True):
            cells.append(f"{_mean_and_error(by_set)} / {published[column]:.3f}")
        lines.append(cells)

        for variant, theirs in zip(study.variants[1:], variants, strict=True):
            lines.append(["", "+".join(variant), *(_mean_and_error(change, "+") for change in theirs - ours)])
    return [f"| {' | '.join(cells)} |" for cells in lines]


def main() -> None:
    rows = {",".join(name for name in priors if name): priors for priors in PUBLISHED}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--sweeps", type=int, default=2000)
    parser.add_argument("--row", action="append", choices=rows, metavar="GARPS,VARIANCES")
    parser.add_argument("--design", action="append", choices=DESIGNS)
    parser.add_argument("--variant", action="append", default=[], type=lambda text: tuple(text.split("+")))
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()

    unknown = {change for variant in arguments.variant for change in variant} - set(CHANGES)
    if unknown:
        parser.error(f"A variant joins any of {', '.join(CHANGES)}, not {', '.join(sorted(unknown))}.")

    study = Study(
        rows=[rows[name] for name in arguments.row or rows],
        variants=[(), *arguments.variant],
        designs=arguments.design or list(DESIGNS),
        sweeps=arguments.sweeps,
    )
    all_losses = run_tasks(one_set, study, range(arguments.sets), arguments.cores, "Data sets", arguments.scheduler)
    print(*table(study, np.array(all_losses)), sep="\n")


if __name__ == "__main__":
    main()
