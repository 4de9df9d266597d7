"""The description of its query that CDC WONDER writes below a table."""

import itertools

from zoo.errors import InputError, counted

RULE = "---"


def cut_footer(
    rows: dict[int, list[str]], name: str, word: str, notes: list[str]
) -> tuple[dict[int, list[str]], tuple[str, ...]]:
    """The rows above a rule that is followed by the name of a data set, and the lines from there on."""
    pairs = itertools.pairwise(rows)
    rules = (a for a, b in pairs if RULE in rows[a] and any(value.startswith("Dataset:") for value in rows[b]))
    if (start := next(rules, None)) is None:
        return rows, ()
    above = {line: row for line, row in rows.items() if line < start}
    if not above:
        raise InputError(f"{name} has CDC WONDER's notes on a query, but no table. Export the results again.")
    widest = max(map(len, above.values()))
    for line, row in rows.items():
        if line > start and len(row) == widest > 2 and row[0] in ("", "Notes") and len(row) - row.count("") > 2:
            raise InputError(
                f"{name}, {word} {line}: the table goes on below CDC WONDER's notes. Give each export as its own file."
            )
    footer = tuple(", ".join(filter(None, row)) for line, row in rows.items() if line >= start)
    notes.append(f"In {name}, left out {counted(len(footer), word)} of notes on the query, from {word} {start}.")
    return above, footer
