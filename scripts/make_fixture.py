"""Save a tiny run in the current format, with its predictions, for the tests that old runs still open.

    python scripts/make_fixture.py MODEL [OPTION=VALUE ...]

A fixture is never made again once it is released.
"""

import sys
from pathlib import Path

from zoo.models import lookup
from zoo.models.spec import assignments
from zoo.workflow.folder import storage
from zoo.workflow.run import fit
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.verify import tiny_model

if __name__ == "__main__":
    spec = lookup(sys.argv[1])
    options = assignments(sys.argv[2:], "An option", "OPTION=VALUE")
    name = "-".join([f"format{storage.FORMAT}", spec.name, *(k if v == "true" else v for k, v in options.items())])
    options |= {option: True for option, value in options.items() if value == "true"}
    target = Path(__file__).resolve().parents[1] / "tests" / "fixtures" / f"{name}.nc"
    run = fit(
        tiny_model(spec, spec.cases[0] | options), Sampling("gibbs", 2, 1, 1, draws=30, tune=50, thin=2), progress=False
    )
    target.touch(exist_ok=False)
    storage.write_posterior(run, target)
    run.predict(None, None, 0.9).to_csv(target.with_suffix(".csv"), index=False)
