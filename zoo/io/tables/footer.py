"""Cut off the description of the query that CDC WONDER writes below a table."""

import itertools

from zoo.errors import InputError, counted

RULE = "---"  # The line that opens the footer, and separates its sections.


def cut_footer(
    rows: dict[int, list[str]], name: str, noun: str, notes: list[str]
) -> tuple[dict[int, list[str]], tuple[str, ...]]:
    """Split rows at a rule that is followed by the name of a data set.

    Parameters
    ----------
    rows : dict
        The fields of each row, by line number.
    name, noun : str
        What messages call the file, and one of its rows.
    notes : list of str
        Receives a note if there is a footer.

    Returns
    -------
    rows : dict
        The rows above the footer.
    footer : tuple of str
        The lines of the footer, or none.

    Raises
    ------
    InputError
        If there is no table above the footer, or a second table below it.
    """
    start = _footer_start(rows)
    if start is None:
        return rows, ()

    table = {line: row for line, row in rows.items() if line < start}
    if not table:
        raise InputError(f"{name} has CDC WONDER's notes on a query, but no table. Export the results again.")

    width = max(map(len, table.values()))
    footer = []
    for line, row in rows.items():
        if line < start:
            continue
        values = [value for value in row if value]
        if len(row) == width and len(values) > 2 and row[0] in ("", "Notes"):
            raise InputError(
                f"{name}, {noun} {line}: the table goes on below CDC WONDER's notes. Give each export as its own file."
            )
        footer.append(", ".join(values))

    notes.append(f"In {name}, left out {counted(len(footer), noun)} of notes on the query, from {noun} {start}.")
    return table, tuple(footer)


def _footer_start(rows: dict[int, list[str]]) -> int | None:
    for line, next_line in itertools.pairwise(rows):
        if RULE in rows[line] and any(value.startswith("Dataset:") for value in rows[next_line]):
            return line
    return None
