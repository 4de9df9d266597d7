"""`grouped-covariance` for JAGS, since its labels cannot be summed out."""

import os
import subprocess
import tempfile
import time
import tty
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from scripts.benchmark.peers.base import CHAINS, Sample
from zoo.models.covariance.model import GroupedCovariance

PRIORS = "stick_shape stick_rate zero_a zero_b slab_shape slab_scale omega_shape omega_scale psi_variance rho"
MONITORED, ADAPT, WARM_SHARE = ("phi", "precision", "mu"), 30, 0.2


class Jags:
    sampler = "JAGS"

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

    def sample(self, seed: int, seconds: float) -> Sample:
        """Each chain is a process, and is told to make more sweeps until the time is up."""
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            folder = Path(scratch)
            (folder / "data.R").write_text(_dump(self.data))
            chains = [stack.enter_context(_Chain(folder, CHAINS * seed + k)) for k in range(CHAINS)]
            _all(chains, "initialize")
            began, sweeps, monitors = time.perf_counter(), 0, "\n".join(f"monitor {name}" for name in MONITORED)
            _all(chains, f"adapt {ADAPT}")
            while time.perf_counter() - began < WARM_SHARE * seconds:
                _all(chains, "update 10")
            _all(chains, monitors)
            while time.perf_counter() - began < seconds or not sweeps:
                _all(chains, "update 10")
                sweeps += 10
            spent = time.perf_counter() - began
            _all(chains, "coda *")
            columns = np.vstack([np.loadtxt(c.folder / "CODAchain1.txt")[:, 1].reshape(-1, sweeps).T for c in chains])
        v, ends = self.visits, self.data["M"] * np.cumsum([self.data["J"], self.data["P"]])
        phi, precision, mu = (x.reshape(len(x), -1, self.data["M"]).mT for x in np.split(columns, ends, axis=1))
        root = np.tile(np.eye(self.data["P"]), (*phi.shape[:2], 1, 1))
        root[:, :, *np.tril_indices(self.data["P"], -1)] = -phi
        root = np.linalg.inv(root) * (v.scale / np.sqrt(precision))[:, :, None]
        draws = {"garp": phi, "innovation_variance": v.scale**2 / precision, "mean": v.centre + v.scale * mu}
        sd, covariance = np.linalg.norm(root, axis=3), root @ root.mT
        correlation = np.where(np.eye(self.data["P"]), 1.0, covariance / (sd[..., None] * sd[..., None, :]))
        return Sample(draws | {"covariance": covariance, "correlation": correlation}, spent)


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


def _all(chains: list[_Chain], commands: str) -> None:
    """JAGS buffers its output, so a file that it writes after the commands says that they are done."""
    for chain in chains:
        (chain.folder / "done").unlink(missing_ok=True)
        chain.send(f'{commands}\nsamplers to "done"')
    while not all((chain.folder / "done").exists() for chain in chains):
        if any(chain.poll() is not None for chain in chains):
            raise RuntimeError("JAGS stopped.")
        time.sleep(0.002)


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
