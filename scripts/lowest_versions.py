"""Install exactly the lowest versions that pyproject.toml allows, and fit, save, load and report every model.

Usage: python scripts/lowest_versions.py [FOLDER] [--install-only]

FOLDER is the scratch environment, which is kept and can be used again. Without it, a temporary one is made.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
import warnings
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SHORT: dict[str, Any] = {"draws": 20, "tune": 10, "thin": 1, "chains": 2, "cores": 1, "seed": 1, "progress": False}


def lowest() -> list[str]:
    """Return each dependency, and Dask, pinned at its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = []
    for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        match = re.fullmatch(r"(?P<name>[^<>=]+)>=(?P<lowest>[0-9.]+)(,<[0-9.]+)?", requirement)
        if match is None:
            raise ValueError(f"'{requirement}' needs a lower bound, as NAME>=VERSION.")
        pins.append(f"{match['name']}=={match['lowest']}")
    return pins


def exercise(folder: Path) -> None:
    """Fit, save, load and report every model. This runs in the scratch environment."""
    import distributed

    import zoo
    from zoo.models import MODELS

    warnings.simplefilter("ignore", zoo.ConvergenceWarning)
    warnings.simplefilter("ignore", zoo.DataWarning)
    for name in MODELS:
        zoo.fit(name, out=folder / name, by=None, **SHORT)
        loaded = zoo.load(folder / name)
        loaded.predict()
        loaded.report(folder / name / "report.html")
        print(f"{name}: fitted, saved, loaded and reported", flush=True)
    loopback: dict[str, Any] = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        zoo.fit(next(iter(MODELS)), scheduler=cluster.scheduler_address, by=None, **SHORT)
    print("Dask: fitted")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--install-only", action="store_true")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.inside:
            return exercise(Path(scratch))
        folder = (arguments.folder or Path(scratch)).resolve()
        python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        if not python.exists():
            venv.create(folder, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
        subprocess.run([*install, *lowest()], check=True)
        if not arguments.install_only:
            # Kernels that one Numba compiled are of no use to another.
            variables = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "kernels")}
            subprocess.run([python, __file__, "--inside"], env=os.environ | variables, check=True)


if __name__ == "__main__":
    main()
