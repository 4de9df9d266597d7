"""Labels in scripts that Matplotlib's own font lacks. They would be drawn as boxes, so they are transliterated."""

from functools import cache

from anyascii import anyascii
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text

from zoo.models.content import shortened

# A transliteration may grow to this length, or to the length of its original.
_LONGEST = 32


def make_legible(figure: Figure) -> dict[str, str]:
    """Respell in Latin letters the labels of a figure that cannot be drawn, keeping them all distinct.

    Returns
    -------
    dict
        The original of each new label.
    """
    texts = figure.findobj(Text)
    respellings = _distinct_respellings(list(dict.fromkeys(text.get_text() for text in texts)))
    if not respellings:
        return {}

    for axes in figure.axes:
        _respell_ticks(axes.xaxis, respellings)
        _respell_ticks(axes.yaxis, respellings)
    for text in texts:
        text.set_text(respellings.get(text.get_text(), text.get_text()))
    return {respelled: label for label, respelled in respellings.items()}


@cache
def _drawable_characters() -> frozenset[str]:
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    return frozenset(map(chr, font.get_charmap())) | {"\n"}


def _transliterate(label: str) -> str:
    drawable = _drawable_characters()
    latin = "".join(sign if sign in drawable else anyascii(sign) for sign in label.replace("\t", " "))
    lines = [shortened(line.strip(), max(len(label), _LONGEST)) for line in latin.split("\n")]
    return "\n".join(lines) or "?"


def _distinct_respellings(labels: list[str]) -> dict[str, str]:
    taken = set(labels)
    respellings = {}
    for label in labels:
        if _drawable_characters().issuperset(label):
            continue

        stem = _transliterate(label)
        respelled = stem
        number = 1
        while respelled in taken:
            number += 1
            respelled = f"{stem} ({number})"
        respellings[label] = respelled
        taken.add(respelled)
    return respellings


def _respell_ticks(axis: Axis, respellings: dict[str, str]) -> None:
    """An axis writes its tick labels again at each drawing, so changing their text would not last."""
    ticks = [text.get_text() for text in axis.get_ticklabels()]
    if any(tick in respellings for tick in ticks):
        axis.set_ticks(axis.get_majorticklocs(), [respellings.get(tick, tick) for tick in ticks])
