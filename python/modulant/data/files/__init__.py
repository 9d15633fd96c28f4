"""Files as people save them, turned into frames, and frames into files.

bytes (`_source`) → UTF-8 (`_encoding`) → cells (`_delimited`, `_excel`, `_typed_formats`)
→ the time column (`_time_column`, `_stamps`) and the others (`_values`) → `FileTable`.
"""

from modulant.data.files._names import find_column
from modulant.data.files._options import ReadOptions
from modulant.data.files._reader import load_table, read_table
from modulant.data.files._table import FileTable
from modulant.data.files._writer import atomic_output, check_output, printable, write_table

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
