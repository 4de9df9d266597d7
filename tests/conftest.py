import gc
from pathlib import Path

import pandas as pd
import pytensor
import pytest

from zoo.cli import main
from zoo.io.bundled import bundled


def pytest_collection_finish():
    """Time goes otherwise on noting where each graph was made, and on searching the libraries for garbage."""
    pytensor.config.traceback__limit = 0
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def pytensor_mode(request):
    """Compiling a graph through Numba, as PyMC does by default, takes far longer than a test's few uses of it."""
    with pytensor.config.change_flags(mode="NUMBA" if request.node.get_closest_marker("numba") else "FAST_COMPILE"):
        yield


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
