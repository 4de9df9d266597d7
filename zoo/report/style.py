"""The Matplotlib style of every figure."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style

from zoo.models.content import GREY, INK
from zoo.workflow.process import one_thread_at_a_time

# The resolution of every picture, which keeps small text sharp on a phone.
DPI = 170

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A dollar sign in a user's label is a dollar sign.
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "font.size": 8.5,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}


@contextmanager
def report_style() -> Iterator[None]:
    """Make and draw figures in the reports' style, whatever the user's own settings are."""
    with one_thread_at_a_time(), matplotlib.style.context(_SETTINGS, after_reset=True):
        yield
