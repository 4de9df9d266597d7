"""Read input as a fit would, without importing PyMC."""

import openpyxl

from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def read(data, model="hiv-svar", **keywords):
    return gather(lookup(model), data, keywords).dataset


def column(dataset, role):
    """Return the text of a role's column, in order of unit and time."""
    keys = [dataset.roles[key] for key in ("unit", "time") if key in dataset.roles]
    return dataset.table.frame.sort_values(keys)[dataset.roles[role]].tolist()


def mentions(messages, *phrases):
    """Return whether one of some notes or warnings has all the phrases."""
    return any(all(phrase in message for phrase in phrases) for message in messages)


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
