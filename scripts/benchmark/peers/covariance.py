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
MONITORED = ("phi", "precision", "mu")
ADAPTATION_SWEEPS = 30
WARM_UP_SHARE = 0.2

# The chains are told to make this many sweeps at a time, and are not judged before they have made the second number.
SWEEPS_PER_UPDATE = 10
FEWEST_SWEEPS = 30


class Jags:
    """JAGS as a `Peer`, on the model in covariance.jags."""

    sampler = "JAGS"
    acceptance: float | None = None

    def __init__(self, model: GroupedCovariance) -> None:
        visits = model.visits
        self.visits = visits
        n_groups, n_times = visits.present.shape
        y = (visits.y - visits.centre) / visits.scale
        later, earlier = np.tril_indices(n_times, -1)
        self.data = {name: model.priors[name] for name in PRIORS.split()} | {
            "N": len(y),
            "M": n_groups,
            "P": n_times,
            "J": len(later),
            "H": model.options["garp_candidates"],
            "y": y,
            "past": y,
            "group": visits.group + 1,
            "last": visits.last + 1,
            "first": np.searchsorted(later, np.arange(n_times)) + 1,
            "lag": later - earlier,
            "part": np.repeat([1, 2], [len(later), n_times]),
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
            _run_in_all(chains, "initialize")
            monitors = [f"monitor {name}" for name in MONITORED]
            spent = _run_in_all(chains, "\n".join([f"adapt {ADAPTATION_SWEEPS}", *monitors]))
            sweeps = 0

            def advance(seconds: float) -> Sample:
                nonlocal sweeps, spent
                while spent < seconds or sweeps < FEWEST_SWEEPS:
                    spent += _run_in_all(chains, f"update {SWEEPS_PER_UPDATE}")
                    sweeps += SWEEPS_PER_UPDATE

                _run_in_all(chains, "coda *")
                warm_up = int(WARM_UP_SHARE * sweeps)
                kept = np.vstack([chain.read_coda(sweeps)[warm_up:] for chain in chains])
                return Sample(self._named(kept), spent, warm_up=WARM_UP_SHARE)

            yield advance

    def _named(self, columns: np.ndarray) -> Draws:
        """Turn the (draw, monitored element) values into the zoo model's variables, in the units of the data."""
        n_groups = self.data["M"]
        n_times = self.data["P"]
        scale = self.visits.scale

        # JAGS writes each matrix by columns.
        ends = n_groups * np.cumsum([self.data["J"], n_times])
        phi, precision, mu = (part.reshape(len(part), -1, n_groups).mT for part in np.split(columns, ends, axis=1))

        # The modified Cholesky decomposition gives the covariance as T^-1 D T^-T.
        unit_triangle = np.tile(np.eye(n_times), (*phi.shape[:2], 1, 1))
        unit_triangle[:, :, *np.tril_indices(n_times, -1)] = -phi
        root = np.linalg.inv(unit_triangle) * (scale / np.sqrt(precision))[:, :, None]
        covariance = root @ root.mT
        sd = np.linalg.norm(root, axis=3)

        mean = self.visits.centre + scale * mu
        contrast_weights = np.array([contrast.weights for contrast in self.visits.arms.contrasts])

        first, second = np.triu_indices(n_groups, 1)
        return {
            "garp": phi,
            "innovation_variance": scale**2 / precision,
            "mean": mean,
            "difference": contrast_weights @ mean,
            "garp_shared": (phi[:, first] == phi[:, second]).astype(float),
            "variance_shared": (precision[:, first] == precision[:, second]).astype(float),
            "covariance": covariance,
            "correlation": np.where(np.eye(n_times), 1.0, covariance / (sd[..., None] * sd[..., None, :])),
        }


class _Chain(subprocess.Popen):
    """A JAGS process with the model compiled, in a folder of its own."""

    def __init__(self, parent: Path, seed: int) -> None:
        self.folder = parent / str(seed)
        self.folder.mkdir()
        start = {"slab_precision": 4.0, "omega_precision": 2.0, "psi": -0.5, ".RNG.seed": seed + 1}
        (self.folder / "start.R").write_text(_dump(start) + '".RNG.name" <- "base::Mersenne-Twister"\n')
        model = Path(__file__).with_suffix(".jags")

        # Commands go through a terminal, because JAGS reads nothing from a pipe until its buffer is full.
        self.keyboard, terminal = os.openpty()
        tty.setraw(terminal)
        super().__init__(["jags"], stdin=terminal, stdout=subprocess.DEVNULL, cwd=self.folder)
        os.close(terminal)
        self.send(f'load glm\nmodel in "{model}"\ndata in "../data.R"\ncompile\nparameters in "start.R"')

    def send(self, commands: str) -> None:
        os.write(self.keyboard, f"{commands}\n".encode())

    def read_coda(self, sweeps: int) -> np.ndarray:
        """Return the values that the command `coda` has written, as (sweep, monitored element)."""
        return np.loadtxt(self.folder / "CODAchain1.txt")[:, 1].reshape(-1, sweeps).T

    def __exit__(self, *error: object) -> None:
        self.kill()
        self.wait()
        os.close(self.keyboard)


def _run_in_all(chains: list[_Chain], commands: str) -> float:
    """Run commands in every chain, and return the seconds until all have finished.

    JAGS buffers its output, so each chain is told to write a file when it has finished.
    """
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
    """Write values in the format of R's `dump`, which JAGS reads."""
    lines = []
    for name, value in values.items():
        elements = ["NA" if np.isnan(number) else repr(float(number)) for number in np.ravel(value, order="F")]
        text = f"c({', '.join(elements)})"
        if np.ndim(value) > 1:
            shape = ", ".join(str(length) for length in np.shape(value))
            text = f"structure({text}, .Dim = c({shape}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)
