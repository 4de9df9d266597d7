"""Each model written again for a general-purpose sampler, with the same posterior.

A peer "as written" is plain PyMC under nutpie's default settings, with the choices that a competent user makes:
non-centring, one intercept, labels summed out. A "hand-tuned" one is written in the best way that we know.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from scripts.benchmark.peers import binary, covariance, mixed, panel, richards, svar
from scripts.benchmark.peers.base import Peer, unchanged
from scripts.benchmark.results import AS_WRITTEN, HAND_TUNED

# By model and then by name: the kind of peer, and the function that builds it from the zoo's model.
PEERS: dict[str, dict[str, tuple[str, Callable[[Any], Peer]]]] = {
    "hiv-svar": {
        "model.pymc": (AS_WRITTEN, unchanged),
        "non-centred": (AS_WRITTEN, svar.plain),
        "eigenbasis": (HAND_TUNED, partial(svar.hand_tuned, centred=False)),
        "centred": (HAND_TUNED, partial(svar.hand_tuned, centred=True)),
    },
    "hiv-mixed": {
        "non-centred": (AS_WRITTEN, partial(mixed.eigenbasis, tuned=False)),
        "eigenbasis": (HAND_TUNED, partial(mixed.eigenbasis, tuned=True)),
        "marginal": (HAND_TUNED, mixed.marginal),
    },
    "covid-richards": {"non-centred": (AS_WRITTEN, richards.plain), "marginal": (HAND_TUNED, richards.marginal)},
    "poisson-panel": {
        "zero-sum": (AS_WRITTEN, panel.plain),
        "low-rank": (HAND_TUNED, partial(panel.plain, adaptation="low_rank")),
        "whitened": (HAND_TUNED, panel.whitened),
    },
    "binary-mixture": {"non-centred": (AS_WRITTEN, binary.plain), "quadrature": (HAND_TUNED, binary.quadrature)},
    "grouped-covariance": {"labels": (AS_WRITTEN, covariance.Jags)},
}
