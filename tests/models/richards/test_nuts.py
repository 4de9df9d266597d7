"""The coordinates in which NUTS samples a pooled model."""

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import zoo
from tests.helpers import assert_same_posterior
from tests.models.richards.tables import SPEC
from zoo.steps.transforms import CompiledBackward
from zoo.workflow.scoring.verify import tiny_model

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("options", [{"baseline": True}, {"covariates": "1"}, {"errors": "drift"}], ids=str)
def test_the_density_is_the_models_own_with_the_jacobian_of_the_coordinates(options):
    model = tiny_model(SPEC, options)
    standardised = model.for_nuts()
    names = [variable.name for variable in standardised.free_RVs]
    keys = [value.name for value in standardised.value_vars]
    backward = CompiledBackward(standardised, names)

    # The standardised variables are near zero, and the others are at a starting value.
    rng = np.random.default_rng(1)
    start = model.start(rng)
    point = {}
    for name, key in zip(names, keys, strict=True):
        if key == name:
            point[key] = np.array(start[name])
        elif key == f"{name}_log__":
            point[key] = np.array(np.log(start[name]))
        else:
            point[key] = rng.normal(0, 0.5, np.shape(start[name]))

    def natural(key, index, step):
        moved = point[key].copy()
        moved[index] += step
        values = backward(point | {key: moved})
        return np.concatenate([np.ravel(values[name]) for name in names])

    elements = [(key, index) for key in keys for index in np.ndindex(point[key].shape)]
    jacobian = [(natural(*element, 1e-5) - natural(*element, -1e-5)) / 2e-5 for element in elements]
    expected = remove_value_transforms(model.pymc).compile_logp()(backward(point))
    expected += np.linalg.slogdet(jacobian).logabsdet
    assert standardised.compile_logp()(point) == pytest.approx(expected, abs=1e-4)


@pytest.mark.numba
def test_nuts_does_not_diverge_under_the_horseshoe_and_agrees_with_gibbs():
    """Three of the example's coefficients are far from zero, and the other 27 are zero."""
    sampling = {"example": "epidemic", "chains": 2, "cores": 1, "seed": 1, "draws": 600}
    nuts = zoo.fit("covid-richards", sampler="nuts", tune=500, **sampling)
    assert not nuts.idata["sample_stats"]["diverging"].any()

    # The horseshoe's scales have tails too heavy for their means to be compared.
    summaries = (fit.summary() for fit in (nuts, zoo.fit("covid-richards", **sampling)))
    assert_same_posterior(*(summary.filter(regex="^(?!tau|lam)", axis=0) for summary in summaries))
