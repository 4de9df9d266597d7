from pathlib import Path

import pandas as pd
import pytest

from zoo.cli import main
from zoo.io.bundled import bundled


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, which may not be redistributed and so lies outside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data are not beside this checkout")
    return folder


@pytest.fixture
def florida():
    return pd.read_csv(bundled("florida_simulated.csv"), dtype={"fips": str})


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
