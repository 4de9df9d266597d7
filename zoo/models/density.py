"""Noticing that a model's density is no longer the one that its steps were derived from."""

from typing import Any

import pymc as pm

from zoo.errors import InputError, listing


def _density_terms(model: pm.Model) -> dict[str, Any]:
    """Collect all that the log density is made of, by description. Deterministics and unused data are left out."""
    terms = {}
    for rv in model.free_RVs:
        terms[f"the free variable '{rv.name}'"] = rv
    for rv in model.observed_RVs:
        terms[f"the observation '{rv.name}'"] = rv, model.rvs_to_values.get(rv)
    for potential in model.potentials:
        terms[f"the Potential '{potential.name}'"] = potential
    return terms


class DensityGuard:
    """Remembers a model's density. Calling the guard, or pickling it, raises `InputError` if the density has changed.

    Parameters
    ----------
    name : str
        The model's name, for the message.
    model : pm.Model
    """

    def __init__(self, name: str, model: pm.Model) -> None:
        self.name = name
        self.model = model
        self.terms = _density_terms(model)

    def __call__(self) -> None:
        if self.model is not None:
            self.check(self.model)

    def __getstate__(self) -> dict[str, Any]:
        """Check once more, and send a worker a guard that has nothing to check."""
        self()
        return {"model": None}

    def check(self, model: pm.Model) -> None:
        """Raise `InputError` unless `model` has the remembered density."""
        terms = _density_terms(model)
        changes = [f"{name} was added" for name in terms if name not in self.terms]
        changes += [f"{name} was removed" for name in self.terms if name not in terms]
        changes += [f"{name} was replaced" for name in self.terms if name in terms and terms[name] != self.terms[name]]
        if changes:
            raise InputError(
                f"model.pymc has changed: {listing(changes, most=4)}. The steps of {self.name} draw from conditionals "
                "derived for the model as it was built, so they would ignore that and sample the old posterior. "
                "Call pm.sample() without them, or build the model again. A Deterministic may be added."
            )
