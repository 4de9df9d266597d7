"""`grouped-covariance` for JAGS, since its labels cannot be summed out."""

import os
import subprocess
import tempfile
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scripts.benchmark.peers.base import CHAINS, Advance, Sample
from zoo.models.base import Draws
from zoo.models.covariance.model import GroupedCovariance

PRIORS = "stick_shape stick_rate zero_a zero_b slab_shape slab_scale omega_shape omega_scale psi_variance rho"
MONITORED, ADAPT, WARM_SHARE = ("phi", "precision", "mu"), 30, 0.2


class Jags:
    sampler = "JAGS"
    acceptance: float | None = None

    def __init__(self, model: GroupedCovariance) -> None:
        v, self.visits = model.visits, model.visits
        (groups, size), y = v.present.shape, (v.y - v.centre) / v.scale
        later, earlier = np.tril_indices(size, -1)
        self.data = {name: model.priors[name] for name in PRIORS.split()} | {
            "N": len(y),
            "M": groups,
            "P": size,
            "J": len(later),
            "H": model.options["garp_candidates"],
            "y": y,
            "past": y,
            "group": v.group + 1,
            "last": v.last + 1,
            "first": np.searchsorted(later, np.arange(size)) + 1,
            "lag": later - earlier,
            "part": np.repeat([1, 2], [len(later), size]),
            "mean_precision": model.priors["mean_sd"] ** -2,
        }

    def shorten_steps(self) -> bool:
        return False

    @contextmanager
    def started(self, seed: int) -> Iterator[Advance]:
        """Each chain is a process, and is told to make more sweeps until the time is up."""
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            folder = Path(scratch)
            (folder / "data.R").write_text(_dump(self.data))
            chains = [stack.enter_context(_Chain(folder, CHAINS * seed + k)) for k in range(CHAINS)]
            _all(chains, "initialize")
            sweeps, spent = 0, _all(chains, "\n".join([f"adapt {ADAPT}", *(f"monitor {name}" for name in MONITORED)]))

            def advance(seconds: float) -> Sample:
                nonlocal sweeps, spent
                while spent < seconds or sweeps < 30:
                    sweeps, spent = sweeps + 10, spent + _all(chains, "update 10")
                _all(chains, "coda *")
                each = [np.loadtxt(chain.folder / "CODAchain1.txt")[:, 1].reshape(-1, sweeps).T for chain in chains]
                kept = np.vstack([own[int(WARM_SHARE * sweeps) :] for own in each])
                return Sample(self._named(kept), spent, warm_up=WARM_SHARE)

            yield advance

    def _named(self, columns: np.ndarray) -> Draws:
        v, ends = self.visits, self.data["M"] * np.cumsum([self.data["J"], self.data["P"]])
        phi, precision, mu = (x.reshape(len(x), -1, self.data["M"]).mT for x in np.split(columns, ends, axis=1))
        root = np.tile(np.eye(self.data["P"]), (*phi.shape[:2], 1, 1))
        root[:, :, *np.tril_indices(self.data["P"], -1)] = -phi
        root = np.linalg.inv(root) * (v.scale / np.sqrt(precision))[:, :, None]
        draws = {"garp": phi, "innovation_variance": v.scale**2 / precision, "mean": v.centre + v.scale * mu}
        sd, covariance = np.linalg.norm(root, axis=3), root @ root.mT
        correlation = np.where(np.eye(self.data["P"]), 1.0, covariance / (sd[..., None] * sd[..., None, :]))
        first, second = np.triu_indices(self.data["M"], 1)
        for name, values in (("garp_shared", phi), ("variance_shared", precision)):
            draws[name] = (values[:, first] == values[:, second]).astype(float)
        return draws | {"covariance": covariance, "correlation": correlation}


class _Chain(subprocess.Popen):
    def __init__(self, parent: Path, seed: int) -> None:
        self.folder = parent / str(seed)
        self.folder.mkdir()
        start = {"slab_precision": 4.0, "omega_precision": 2.0, "psi": -0.5, ".RNG.seed": seed + 1}
        (self.folder / "start.R").write_text(_dump(start) + '".RNG.name" <- "base::Mersenne-Twister"\n')
        model = Path(__file__).with_suffix(".jags")
        self.keyboard, terminal = os.openpty()  # from a pipe, JAGS reads nothing until its buffer is full
        tty.setraw(terminal)
        super().__init__(["jags"], stdin=terminal, stdout=subprocess.DEVNULL, cwd=self.folder)
        os.close(terminal)
        self.send(f'load glm\nmodel in "{model}"\ndata in "../data.R"\ncompile\nparameters in "start.R"')

    def send(self, commands: str) -> None:
        os.write(self.keyboard, f"{commands}\n".encode())

    def __exit__(self, *error: object) -> None:
        self.kill()
        self.wait()
        os.close(self.keyboard)


def _all(chains: list[_Chain], commands: str) -> float:
    """The seconds that they take. JAGS buffers its output, so a file that it writes afterwards says they are done."""
    began = time.perf_counter()
    for chain in chains:
        (chain.folder / "done").unlink(missing_ok=True)
        chain.send(f'{commands}\nsamplers to "done"')
    while not all((chain.folder / "done").exists() for chain in chains):
        if any(chain.poll() is not None for chain in chains):
            raise RuntimeError("JAGS stopped.")
        time.sleep(0.002)
    return time.perf_counter() - began


def _dump(values: dict[str, Any]) -> str:
    """As R writes data."""
    lines = []
    for name, value in values.items():
        text = "c({})".format(", ".join("NA" if np.isnan(x) else repr(float(x)) for x in np.ravel(value, order="F")))
        shape = ", ".join(map(str, np.shape(value)))
        lines.append(
            f'"{name}" <- ' + (f"structure({text}, .Dim = c({shape}))\n" if np.ndim(value) > 1 else f"{text}\n")
        )
    return "".join(lines)
