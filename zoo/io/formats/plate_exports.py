"""Find the kinetic readings in a plate reader's export, before any header is sought.

An export has a block of readings for each measurement, among settings, layouts and results. BioTek's Gen5 writes a
block with a column for each well. Tecan's i-control writes one with a row for each well, below a row of times.
"""

import itertools
import re
from typing import NamedTuple

from zoo.errors import InputError, counted, listing
from zoo.io.reading import Reading
from zoo.io.tables.header import Rows, count_filled, filled_cells
from zoo.io.tables.plates import WELL
from zoo.io.tables.spelling import name_key

N_ROLES = 3  # A block supplies the unit, the time and the response, although its header names only the time.
FEWEST_WELLS = 2
FEWEST_TIMES = 3

_TIME_LABEL = re.compile(r"(time|elapsed)(?![a-z]).*", re.IGNORECASE)


class _Block(NamedTuple):
    """The readings of one measurement. `start` is the line of the row that has the wells' names or the times."""

    start: int
    wells: list[str]
    has_row_per_well: bool


def _label(row: list[str]) -> str:
    """Return the first cell that is not empty."""
    return next(cell for cell in row if cell)


def _is_time_label(label: str, reading: Reading) -> bool:
    return _TIME_LABEL.fullmatch(label) is not None or name_key(label) in map(name_key, reading.times)


def _is_row_of_times(row: list[str], reading: Reading) -> bool:
    label, *times = filled_cells(row)
    return len(times) >= FEWEST_TIMES and all(time[0].isdigit() for time in times) and _is_time_label(label, reading)


def _transposed_lines(rows: Rows, start: int, reading: Reading) -> list[int]:
    """Return the lines of a block with a row for each well, which ends where a second block or other text begins."""
    lines = [start]
    for line in itertools.dropwhile(lambda line: line <= start, rows):
        is_well = WELL.fullmatch(_label(rows[line]))
        follows_gap = line > lines[-1] + 1
        if _is_row_of_times(rows[line], reading) or (follows_gap and not is_well):
            break
        lines.append(line)
    return lines


def _find_blocks(rows: Rows, reading: Reading) -> list[_Block]:
    if not reading.instruments or reading.joined:
        return []

    blocks = []
    for line, row in rows.items():
        if _label(row)[0].isdigit() or WELL.fullmatch(_label(row)):  # This is a row of data.
            continue
        wells = [cell for cell in row if WELL.fullmatch(cell)]
        if len(wells) >= FEWEST_WELLS and any(_is_time_label(cell, reading) for cell in row):
            blocks.append(_Block(line, wells, has_row_per_well=False))
        elif _is_row_of_times(row, reading):
            labels = [_label(rows[below]) for below in _transposed_lines(rows, line, reading)]
            wells = [label for label in labels if WELL.fullmatch(label)]
            if len(wells) >= FEWEST_WELLS:
                blocks.append(_Block(line, wells, has_row_per_well=True))
    return blocks


def has_readings(rows: Rows, reading: Reading) -> bool:
    """Return whether the model reads plates, and the rows hold a block of kinetic readings."""
    return bool(_find_blocks(rows, reading))


def first_block(rows: Rows, name: str, noun: str, reading: Reading, notes: list[str]) -> tuple[Rows, str]:
    """Return the first block of an export, with a column for each well. Any other rows are returned unchanged.

    Parameters
    ----------
    rows : Rows
        The rows of a sheet or a text file.
    name, noun : str
        What messages call the file, and one of its rows.
    reading : Reading
        The user's settings.
    notes : list of str
        Receives a note on what is read and left out.

    Returns
    -------
    rows : Rows
        The rows in which to seek the header.
    noun : str
        What messages call one of those rows, which is a column of the file if the block was transposed.

    Raises
    ------
    InputError
        If the blocks are of different wells, so that the first is only a part of the plate.
    """
    blocks = _find_blocks(rows, reading)
    if not blocks:
        return rows, noun

    first = blocks[0]
    later = [block for block in blocks[1:] if not _is_repeated_header(rows, block, first)]
    for block in later:
        if not set(block.wells) <= set(first.wells):
            raise InputError(
                f"{name} has blocks of readings for different wells, at {noun}s {first.start} and {block.start}. "
                "Save the readings to fit as one table, or each block as its own file."
            )
    if later:
        notes.append(
            f"{name} has {len(later) + 1} blocks of readings. Read the first, at {noun} {_describe(rows, first)}, and "
            f"not {listing(_describe(rows, block) for block in later)}. To fit another block, save that block as its "
            "own file."
        )

    if first.has_row_per_well:
        lines = _transposed_lines(rows, first.start, reading)
        notes.append(
            f"{name} has a row for each of {counted(len(first.wells), 'well')}, and their times in {noun} "
            f"{first.start}. Only {noun}s {first.start} to {lines[-1]} are read."
        )
        return _transpose([rows[line] for line in lines]), "column"

    end = _end_of_readings(rows, first, later[0].start if later else max(rows) + 1)
    if end > max(rows):
        return rows, noun
    if not later:
        notes.append(f"In {name}, left out what follows the readings, from {noun} {end}.")
    return {line: row for line, row in rows.items() if first.start <= line < end}, noun


def _is_repeated_header(rows: Rows, block: _Block, first: _Block) -> bool:
    """Return whether a block just continues the first, as when two exports are pasted together with no title."""
    if first.has_row_per_well or rows[block.start] != rows[first.start]:
        return False
    line_above = max(line for line in rows if line < block.start)
    return count_filled(rows[line_above]) > 1


def _end_of_readings(rows: Rows, block: _Block, next_block: int) -> int:
    """Return the line of the next block or of the next title, such as "Results", that follows a blank line."""
    for line, row in rows.items():
        if block.start < line < next_block:
            is_title = count_filled(row) == 1 and not _label(row)[0].isdigit()
            if is_title and (line - 1 not in rows or line + 1 == next_block) and not _readings_resume(rows, line):
                return line
    return next_block


def _readings_resume(rows: Rows, title: int) -> bool:
    """Return whether a line of text is a remark among the readings, so that a time starts the next row."""
    following = next((row for line, row in rows.items() if line > title), None)
    if following is None:
        return False
    cells = filled_cells(following)
    is_plate_grid = cells == [str(number) for number in range(1, len(cells) + 1)]
    return cells[0][0].isdigit() and not is_plate_grid


def _describe(rows: Rows, block: _Block) -> str:
    """Return the line of a block, with its title if one stands just above."""
    for line in (block.start - 1, block.start - 2):
        if line in rows and count_filled(rows[line]) == 1:
            return f"{block.start} ('{_label(rows[line])}')"
    return str(block.start)


def _transpose(rows: list[list[str]]) -> Rows:
    columns = itertools.zip_longest(*rows, fillvalue="")
    return {number: list(column) for number, column in enumerate(columns, start=1) if any(column)}
