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

FIXTURES = Path(__file__).resolve().parents[1] / "tests" / "fixtures"
SAMPLING = Sampling("gibbs", chains=2, cores=1, seed=1, draws=30, tune=50, thin=2)


def main(model: str, *settings: str) -> None:
    spec = lookup(model)
    texts = assignments(list(settings), "An option", "OPTION=VALUE")
    options = {option: True if text == "true" else text for option, text in texts.items()}

    # The file is named after each switch that is on, and after the value of each other option.
    labels = [option if text == "true" else text for option, text in texts.items()]
    name = "-".join([f"format{storage.FORMAT}", spec.name, *labels])
    target = FIXTURES / f"{name}.nc"

    run = fit(tiny_model(spec, spec.cases[0] | options), SAMPLING, progress=False)
    target.touch(exist_ok=False)
    storage.write_posterior(run, target)
    run.predict(horizon=None, data=None, level=0.9).to_csv(target.with_suffix(".csv"), index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
