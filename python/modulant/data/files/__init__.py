"""Files as people save them, turned into frames, and frames into files.

bytes (`inputs`, `source`) → the format (`formats`) → cells (`logs`, `delimited`, `excel`,
`json_records`, `parquet`) → types (`conversion`): the time column (`time_column`, `date_parts`,
`stamps`) and the others (`values`) → `FileTable`.
"""

from modulant.data.files.names import find_column
from modulant.data.files.options import ReadOptions
from modulant.data.files.reader import load_table, read_table
from modulant.data.files.table import FileTable
from modulant.data.files.writer import atomic_output, check_output, printable, write_table

__all__ = [
    "FileTable",
    "ReadOptions",
    "atomic_output",
    "check_output",
    "find_column",
    "load_table",
    "printable",
    "read_table",
    "write_table",
]
