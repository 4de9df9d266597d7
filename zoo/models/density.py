"""Noticing that a model's density is no longer the one that its steps were derived from."""

from typing import Any

import pymc as pm

from zoo.errors import InputError, listing


def _terms(model: pm.Model) -> dict[str, tuple[Any, ...]]:
    """All that the log density is made of. Deterministics and data that no term uses are not among them."""
    kinds = {"free variable": model.free_RVs, "observation": model.observed_RVs, "Potential": model.potentials}
    return {
        f"the {kind} '{var.name}'": (var, model.rvs_to_values.get(var) if kind == "observation" else None)
        for kind, variables in kinds.items()
        for var in variables
    }


class DensityGuard:
    """Calling it raises if the model has changed since it was made. So does sending it to a worker."""

    def __init__(self, name: str, model: pm.Model) -> None:
        self.name, self.model, self.terms = name, model, _terms(model)

    def __call__(self) -> None:
        if self.model is not None:
            self.check(self.model)

    def __getstate__(self) -> dict[str, Any]:
        self()
        return {"model": None}

    def check(self, model: pm.Model) -> None:
        was, now = self.terms, _terms(model)
        changes = [f"{term} was added" for term in now if term not in was]
        changes += [f"{term} was removed" for term in was if term not in now]
        changes += [f"{term} was replaced" for term in was if now.get(term, was[term]) != was[term]]
        if changes:
            raise InputError(
                f"model.pymc has changed: {listing(changes, 4)}. The steps of {self.name} draw from conditionals "
                "derived for the model as it was built, so they would ignore that and sample the old posterior. "
                "Call pm.sample() without them, or build the model again. A Deterministic may be added."
            )
