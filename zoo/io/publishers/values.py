"""Name the single column of values in a statistical office's table."""

from zoo.io.reading import Reading
from zoo.io.tables.table import Table


def value_name(table: Table, reading: Reading, default: str, is_population: bool) -> str:
    """Return the name that the user gave to a column which the table lacks, or else the `default`.

    In a joined file, a population takes the name of the exposure, so that the model finds it.
    """
    if not reading.values or table.find(reading.values[0]):
        return default

    wanted = reading.values[0]
    if reading.names(wanted):
        return wanted
    if reading.joined and is_population:
        return "population" if "population" in reading.values else wanted
    return default
