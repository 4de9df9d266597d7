"""What to call the one column of values in a statistical office's table."""

from zoo.io.reading import Reading
from zoo.io.tables.table import Table


def value_name(table: Table, how: Reading, usual: str, people: bool) -> str:
    """The name that the user gave to a column which is not there. In a joined file, `people` are the exposure."""
    wanted = how.values[0] if how.values and not table.find(how.values[0]) else ""
    if wanted and how.names(wanted):
        return wanted
    if wanted and how.joined and people:
        return "population" if "population" in how.values else wanted
    return usual
