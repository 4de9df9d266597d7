import gc
import signal
from pathlib import Path

import pytensor
import pytest
from PIL import Image

from tests.helpers import read_florida
from tests.toy import SPEC as TOY
from zoo.cli import main
from zoo.models import MODELS


def pytest_configure():
    """A shell ignores Ctrl-C for its background jobs, but the tests of interrupts need it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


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


@pytest.fixture(scope="module")
def toy():
    """Registers the uncompiled model of tests/toy.py, under the name "toy"."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, TOY.name, TOY)
        yield TOY


@pytest.fixture
def undrawn(monkeypatch):
    """Reports make their figures and leave them blank. Each model's examples draw them, in test_contract.py."""
    for method in ("figure.Figure.savefig", "backends.backend_agg.FigureCanvasAgg.print_png"):
        monkeypatch.setattr(f"matplotlib.{method}", lambda _, file, **__: blank_picture(file))
    monkeypatch.setattr("matplotlib.figure.Figure.draw_without_rendering", lambda _: None)


def blank_picture(file):
    Image.new("1", (1, 1)).save(file, format="png")


@pytest.fixture
def florida():
    return read_florida()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
