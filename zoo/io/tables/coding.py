"""What is known about a column besides its values, such as a statistics package's value labels."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Coding:
    """The description of one column. A saved run keeps it with the table.

    Attributes
    ----------
    labels : list of str
        The levels in their order, if the column is a factor. The table then holds the labels and not the codes.
    codes : list of str
        The number behind each label, if the file has such numbers.
    binding : bool
        Whether the order of the labels decides the reference level. The order of a pandas Categorical does not: it
        only settles what would otherwise be refused.
    note, warning : str
        What to tell the user if the column is fitted. Each follows the words "In COLUMN, ".
    zeros_matter : bool
        Whether the column holds ids that differ only by their leading zeros, as 01 and 001 do.
    numbered : bool
        Whether another column numbers the labels, so that their order is meant even if it is alphabetical.
    """

    labels: list[str] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    binding: bool = True
    note: str = ""
    warning: str = ""
    zeros_matter: bool = False
    numbered: bool = False

    @property
    def label_of(self) -> dict[str, str]:
        """The label of each code. A code that is also a label is left out, since it stands for that label."""
        labels = set(self.labels)
        return {code: label for code, label in zip(self.codes, self.labels, strict=False) if code not in labels}

    @property
    def code_of(self) -> dict[str, str]:
        """The code of each label."""
        return dict(zip(self.labels, self.codes, strict=False))


def is_alphabetical(labels: list[str]) -> bool:
    """Return whether labels are in the order that R's ``factor`` and Stata's ``encode`` give by default."""
    return labels in (sorted(labels), sorted(labels, key=str.casefold))
