"""The benchmark. docs/benchmarks.md gives the method.

    python -m scripts.benchmark DATA OUT [PART...] [--release CHECKOUT]

Each part runs in a new process and leaves a JSON file in OUT, unless that is there already. The tables are made from
all the files in OUT. With no PART it runs `rates`, `growth` and `commands`.
"""

import argparse
import json
import math
import time
import warnings
from multiprocessing import get_context
from pathlib import Path

import zoo
from scripts.benchmark import commands, glmm, rates, sweep
from scripts.benchmark.cases import CASES, LARGE, TENFOLD
from scripts.benchmark.tables import tables

GROUPS = {
    "rates": [name for name in CASES if name not in LARGE],
    "large": list(LARGE),
    "commands": ["examples", "states"],
} | {name: list(parts) for name, parts in glmm.GROUPS.items()}
PARTS = [*CASES, "growth", *commands.PARTS, *glmm.PARTS]


def measure(part: str, given: argparse.Namespace, file: Path) -> None:
    warnings.simplefilter("ignore", zoo.DataWarning)
    if part in CASES:
        found = rates.run(CASES[part], given.data, given.patience)
    elif part in glmm.PARTS:
        found = glmm.run(part, given.data, given.patience)
    elif part == "growth":
        found = {case.model: sweep.growth(case, given.data) for case in TENFOLD.values()}
    else:
        release = given.release and commands.Release(given.release.absolute(), given.stop_ratio, given.stop_seconds)
        found = commands.run(part, given.data, release)
    file.write_text(json.dumps(found))


def arguments() -> argparse.Namespace:
    groups = "\n".join(f"{name}: {' '.join(parts)}" for name, parts in GROUPS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"A PART may be a group.\n{groups}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--patience", type=float, default=1.0, help="Multiplies the most time for `paper` and a peer.")
    parser.add_argument("--release", type=Path, help="A checkout of an earlier release, whose commands are timed too.")
    for unit, when in {"ratio": "at this multiple of our time", "seconds": "after so many seconds"}.items():
        said = f"On the nation and the rows, stop the release {when}."
        parser.add_argument(f"--stop-{unit}", type=float, default=math.inf, help=said)
    given = parser.parse_args()
    given.parts = [part for name in given.parts or ["rates", "growth", "commands"] for part in GROUPS.get(name, [name])]
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    return given


if __name__ == "__main__":
    given, failed = arguments(), []
    given.out.mkdir(parents=True, exist_ok=True)
    for part in given.parts:
        if not (file := given.out / f"{part}.json").exists():
            process, began = get_context("fork").Process(target=measure, args=(part, given, file)), time.perf_counter()
            process.start()
            process.join()
            print(f"{part} took {time.perf_counter() - began:.0f} s.", flush=True)
            failed += [part] * bool(process.exitcode)
    print(*tables({file.stem: json.loads(file.read_text()) for file in given.out.glob("*.json")}), sep="\n\n")
    raise SystemExit(f"These parts failed: {', '.join(failed)}" if failed else 0)
