"""The named links as mixtures of normals, and the grammar of `--link`.

A mixture is written as weight:mean:variance triples. `scripts/fit_links.py` fits those of the named links.
"""

import math
from typing import Any

from zoo.errors import InputError, suggestion

LINKS = {
    "logit": (
        "0.0598031044:0:0.84698028,0.309889254:0:1.64137327,"
        "0.387786337:0:3.0654803,0.19892866:0:5.54769636,"
        "0.0415103553:0:9.70888601,0.00208228848:0:16.9068267"
    ),
    "probit": "1:0:1",
    "cloglog": (
        "0.016547717:1.35291769:0.108028945,0.126525581:0.785437224:0.16265967,"
        "0.292109306:0.12921994:0.254603454,0.308893631:-0.659400713:0.415339142,"
        "0.180827287:-1.6357518:0.706799386,0.0624926686:-2.87227879:1.2562066,"
        "0.0117834535:-4.45261801:2.37052269,0.000820356575:-6.44694339:5.05087972"
    ),
    "t": (
        "0.301457187:0:0.580476155,0.533475311:0:1.26016137,"
        "0.152780831:0:2.9416844,0.0120341874:0:7.97078195,"
        "0.000252483187:0:29.0979339"
    ),
}

MOST_COMPONENTS = 30
WEIGHT_TOLERANCE = 1e-6


def link_components(link: str) -> list[list[float]]:
    """Return the weight, mean and variance of each component of a link, given its name or its triples."""
    return [[float(number) for number in triple.split(":")] for triple in LINKS.get(link, link).split(",")]


def parse_link(value: Any) -> str:
    """Return the text that stands for a link: its name, or the triples of a user's own mixture.

    Raises
    ------
    InputError
        If the value is neither a link's name nor a mixture, given as text or as a list of triples.
    """
    if isinstance(value, str) and ":" not in value:
        if value not in LINKS:
            raise InputError(f"--link cannot be '{value}'. {suggestion(value, LINKS)} Or give weight:mean:variance,...")
        return value

    try:
        if isinstance(value, str):
            components = link_components(value)
        else:
            components = [[float(number) for number in triple] for triple in value]
    except (TypeError, ValueError):
        components = []

    if not (0 < len(components) <= MOST_COMPONENTS and all(map(_is_component, components))):
        raise InputError(
            f"--link takes a name, or up to {MOST_COMPONENTS} weight:mean:variance triples with positive weights and "
            f"variances, such as 0.7:0:1,0.3:0:4, not '{value}'."
        )
    total_weight = sum(weight for weight, _, _ in components)
    if abs(total_weight - 1) > WEIGHT_TOLERANCE:
        raise InputError(f"The weights of --link add up to {total_weight:.8g}. Make them add up to 1.")
    return ",".join(f"{weight!r}:{mean!r}:{variance!r}" for weight, mean, variance in components)


def _is_component(numbers: list[float]) -> bool:
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        return False
    weight, _, variance = numbers
    return weight > 0 and variance > 0
