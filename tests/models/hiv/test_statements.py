"""What the reports say of variation, on data whose truth is known."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import repeated
from zoo.models.hiv.report.variation import variation

SIDE = 7
PERIODS = 8
AREAS = SIDE**2
GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE))


def built(rng, log_risk=0.0, mean=40, hide=False, name="hiv-mixed", **options):
    population = np.round(mean * 5000 * np.exp(rng.normal(0, 0.5, (AREAS, 1)))) * np.ones(PERIODS)
    x = rng.normal(size=(AREAS, PERIODS))
    cases = rng.poisson(population / 5000 * np.exp(log_risk + 0.2 * x - 0.05 * np.arange(PERIODS))).ravel()
    where = {"area": np.repeat(np.arange(AREAS), PERIODS), "year": np.tile(np.arange(PERIODS), AREAS)}
    cases = np.where(hide & (cases < 5), "<5", cases.astype(str))
    data = pd.DataFrame(where | {"cases": cases, "population": population.ravel(), "x": x.ravel()})
    return zoo.build(name, data, adjacency=GRID, covariates="x", lag=0, **options)


def levels(rng):
    return rng.normal(0, 0.4, (AREAS, 1))


@pytest.mark.parametrize("settings", [{}, {"mean": 2}, {"mean": 10, "hide": True, "likelihood": "poisson"}], ids=str)
def test_poisson_counts_vary_as_much_as_chance(settings):
    rng = np.random.default_rng(1)
    size = 20
    results = [variation(built(rng, levels(rng), **settings).panel) for _ in range(size)]
    values = np.array([result.within.value for result in results])
    assert abs(values.mean() - 1) < 4 * values.std() / np.sqrt(size)
    assert sum(result.within.lower < 1 < result.within.upper for result in results) >= stats.binom.ppf(1e-3, size, 0.9)
    alarms = [
        (result.within.beyond_chance, result.levels_alike, result.departures_last, result.departures_alike)
        for result in results
    ]
    assert np.sum(alarms) <= stats.binom.isf(1e-3, 4 * size, 0.01)


def test_each_pattern_is_found_where_it_is():
    rng = np.random.default_rng(1)
    slope = np.linspace(-1, 1, AREAS)[:, None]

    def patterns(log_risk):
        actual = variation(built(rng, log_risk).panel)
        return actual.within.beyond_chance, actual.areas_differ, actual.levels_alike, *actual[-2:]

    assert patterns(0.0) == (False,) * 5
    assert patterns(0.5 * slope) == (False, True, True, False, False)
    assert patterns(levels(rng) + rng.normal(0, 0.2, (AREAS, PERIODS))) == (True, True, False, False, False)
    assert patterns(levels(rng) + rng.normal(0, 0.2, (AREAS, PERIODS)).cumsum(axis=1))[3:] == (True, False)
    assert patterns(0.3 * slope * (-1) ** np.arange(PERIODS))[3:] == (False, True)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
@pytest.mark.parametrize("name", ["hiv-svar", "hiv-mixed"])
def test_the_report_does_not_take_the_priors_word(name, likelihood):
    """The draws are those that the priors give on such data: a variance of 2, and correlations near 1."""
    rng = np.random.default_rng(1)
    model = built(rng, name=name, likelihood=likelihood)
    point = {"beta_std": [3.0, 0.2], "beta": [3.0, 0.2], "sigma2": 2.11, "log_rate": model.panel.crude_log_rates}
    if name == "hiv-svar":
        point |= {"W": np.zeros(AREAS), "rho": np.zeros(AREAS), "lam": 0.98}
    else:
        point |= {"alpha": np.zeros(PERIODS), "phi": np.zeros(AREAS), "delta": np.zeros((AREAS, PERIODS))}
        point |= {prior.name: 0.98 for effect in model.effects.values() for prior in effect.hyperparameters}
    text = " ".join(
        b for section in model.sections(repeated(point, 20), rng) for b in section.blocks if isinstance(b, str)
    )
    assert "not significant overdispersion" in text and "have 2.11" not in text and "0.98" not in text
    assert "do not show that" in text and ("only on the upper end" in text) == (likelihood == "poisson")
