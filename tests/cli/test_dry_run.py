"""`fit --dry-run` says what it would do, and does none of it."""

import subprocess
import sys
from pathlib import Path

from zoo.models import MODELS

SCRIPT = """
import sys
from zoo.cli import main
from zoo.models import MODELS
assert main(["fit", "hiv-svar", "--data", "-", "--dry-run"]) == 0
assert not any(main(["fit", name, "--robust", "--dry-run"]) for name in MODELS)
assert not {"pymc", "pytensor", "arviz"} & set(sys.modules)
"""


def test_it_imports_no_pymc_and_writes_nothing(florida, tmp_path):
    command, piped = [sys.executable, "-c", SCRIPT], florida.to_csv(index=False)
    done = subprocess.run(command, input=piped, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "536 rows from standard input" in done.stderr and "2008 to 2015" in done.stdout
    assert all(f"4 chains of {name} with gibbs" in done.stdout for name in MODELS)
    assert not list(tmp_path.iterdir())


def test_it_gives_the_errors_that_the_fit_would(cli):
    status, _, err = cli("fit", "binary-mixture", "--covariates", "age + I(2 * age)", "--dry-run", "--out", "run")
    assert status == 2 and "collinear" in err
    status, out, err = cli("fit", "binary-mixture", "--by", "smoke", "--dry-run")
    assert status == 1 and "smoke 1:" in err and "is constant" in err
    status, out, _ = cli("fit", "binary-mixture", "--by", "smoke", "--covariates", "age", "--draws", 50, "--dry-run")
    assert status == 0 and out.count("Coefficients: Intercept, age\n") == 2 and "50 draws each" in out
    assert not list(Path().iterdir())
