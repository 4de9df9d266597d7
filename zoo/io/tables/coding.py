"""What a statistics package knows of a column besides its values."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Coding:
    """A column with `labels` is a factor, and the table holds those. `codes` are the numbers behind them, if any."""

    labels: list[str] = field(default_factory=list)  # in their order
    codes: list[str] = field(default_factory=list)
    binding: bool = True  # a Categorical's order only settles what would otherwise be refused
    note: str = ""  # what to say if the column is used, after 'In COLUMN, '
    warning: str = ""

    @property
    def label_of(self) -> dict[str, str]:
        """By code. A code that is also a label stands for that label."""
        labels = set(self.labels)
        return {code: label for code, label in zip(self.codes, self.labels, strict=False) if code not in labels}

    @property
    def code_of(self) -> dict[str, str]:
        return dict(zip(self.labels, self.codes, strict=False))


def is_alphabetical(labels: list[str]) -> bool:
    """Such an order is what R's factor() and Stata's encode give when they are told none."""
    return labels in (sorted(labels), sorted(labels, key=str.casefold))
