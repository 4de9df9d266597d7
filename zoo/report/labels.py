"""Labels in scripts that Matplotlib's own font lacks. They are put in Latin letters, where they would be boxes."""

from functools import cache

from anyascii import anyascii
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from zoo.models.content import shortened


@cache
def _drawable() -> frozenset[str]:
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    return frozenset(map(chr, font.get_charmap())) | {"\n"}


def _respelled(label: str) -> str:
    latin = "".join(sign if sign in _drawable() else anyascii(sign) for sign in label.replace("\t", " "))
    return "\n".join(shortened(line.strip(), max(len(label), 32)) for line in latin.split("\n")) or "?"


def make_legible(figure: Figure) -> dict[str, str]:
    """Respell the labels that cannot be drawn, each differently. Returns the new labels with the old."""
    texts = figure.findobj(Text)
    labels = dict.fromkeys(text.get_text() for text in texts)
    new: dict[str, str] = {}
    for label in (label for label in labels if not _drawable().issuperset(label)):
        stem = shown = _respelled(label)
        number = 1
        while shown in labels or shown in new.values():
            number += 1
            shown = f"{stem} ({number})"
        new[label] = shown
    if not new:
        return {}
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        ticks = [text.get_text() for text in axis.get_ticklabels()]
        if new.keys() & ticks:  # an axis writes its labels again at each drawing
            axis.set_ticks(axis.get_majorticklocs(), [new.get(tick, tick) for tick in ticks])
    for text in texts:
        text.set_text(new.get(text.get_text(), text.get_text()))
    return {shown: label for label, shown in new.items()}
