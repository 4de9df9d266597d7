"""Each model written again for a general-purpose sampler, in the best ways that we know."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scripts.benchmark.peers import binary, covariance, mixed, panel, richards, svar
from scripts.benchmark.peers.base import Peer

PEERS: dict[str, dict[str, Callable[[Any], Peer]]] = {
    "hiv-svar": {"eigenbasis": partial(svar.peer, centred=False), "centred": partial(svar.peer, centred=True)},
    "hiv-mixed": {"marginal": mixed.marginal, "eigenbasis": mixed.eigenbasis},
    "covid-richards": {"marginal": richards.marginal},
    "poisson-panel": {"whitened": partial(panel.peer, whiten=True), "zero-sum": partial(panel.peer, whiten=False)},
    "binary-mixture": {"quadrature": binary.quadrature, "non-centred": binary.explicit},
    "grouped-covariance": {"labels": covariance.Jags},
}
