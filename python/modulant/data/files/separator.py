"""Which mark parts the fields: the one that leaves the most digits inside numbers and dates."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from modulant.data.files.cells import Kind, is_value, kind_of
from modulant.data.files.header import is_comment
from modulant.data.files.names import means_time
from modulant.data.files.options import ReadOptions
from modulant.data.remedies import InputError, Option, quote

NONE = "\0"  # the separator of a single column: no text holds it
SPACES = " "
# Quotes and brackets hold a field together, as in a web server's log.
SPACED_FIELD = r'"(?:[^"\n]|"")*"|\[[^\]\n"]*\]'
DELIMITERS = ("\t", ";", "|", ",")


class _Fit(NamedTuple):
    """How well a separator explains the lines. Compared as a tuple."""

    explains_all: bool
    has_header: bool
    n_digits: int


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [field.strip('"') for field in re.findall(rf"{SPACED_FIELD}|[^ \t]+", line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    if separator == NONE:
        return [line.strip().strip('"')]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def find_separator(lines: list[str], options: ReadOptions) -> str:
    if options.separator is not None:
        return options.separator
    if declared := re.match(r'"?sep=([^\w"])', lines[0], re.IGNORECASE):  # for Excel's sake
        return declared[1]
    commented = [line for line in lines[(options.header_line or 1) - 1 :] if line.strip()]
    lines = [line for line in commented if not is_comment([line], 1)]
    if not any(_fit(lines, mark) for mark in (NONE, *DELIMITERS)):
        lines = commented
    fits = {mark: fit for mark in (*DELIMITERS, NONE) if (fit := _fit(lines, mark))}
    best = max(fits, key=fits.__getitem__, default=None)
    whole = fits.get(NONE)
    if whole and best in (",", NONE) and "," in fits and 2 * whole.n_digits > fits[","].n_digits:
        return "," if _commas_part_columns(commented, options) else NONE
    if best == NONE:  # or several columns, of which most rows fill only the first
        start = next(k for k, line in enumerate(lines) if is_value(split_line(line, NONE)[0]))
        names = re.fullmatch(r"\w+([\t;|,])\w+(?:\1\w+)*", lines[start - 1] if start else "")
        return names[1] if names else NONE
    spaced = _fit(lines, SPACES) if best in (None, ",") else None
    if best is None:
        return _even_mark(lines) or (SPACES if spaced and _is_spaced_table(lines, spaced) else NONE)
    if spaced and spaced.explains_all and not fits[best].has_header and spaced > fits[best]:
        return best if any(", " in line for line in lines) else SPACES  # as in "0,5 1,5"
    return best


def _fit(lines: list[str], separator: str) -> _Fit | None:
    rows = [split_line(line, separator) for line in lines]
    valued = [
        k
        for k, row in enumerate(rows)
        if (len(row) > 1 or separator == NONE) and any(map(is_value, row))
    ]
    if not valued:
        return None
    width = Counter(len(rows[k]) for k in reversed(valued)).most_common(1)[0][0]
    start = next(k for k in valued if len(rows[k]) == width)
    above = rows[start - 1] if start else []
    if separator == NONE and above and any(mark in above[0] for mark in DELIMITERS):
        above = []
    n_digits = sum(_count_digits(cell) for k in valued for cell in rows[k] if is_value(cell))
    n_all = _count_digits("".join(lines[start:]))
    if 2 * len(valued) < len(rows) - start:
        return None
    has_header = len(above) == width and not any(map(is_value, above))
    return _Fit(n_digits >= n_all, has_header, n_digits)


def _count_digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def _even_mark(lines: list[str]) -> str | None:
    """For a table in which no value was recognised: a mark that stands in most lines."""
    lines = [re.sub(SPACED_FIELD, "", line) for line in lines]
    return next((m for m in DELIMITERS if 2 * sum(m in line for line in lines) > len(lines)), None)


def _is_spaced_table(lines: list[str], fit: _Fit) -> bool:
    """Dates in an unknown form have spaces and numbers too, but a name of one word above them."""
    return fit.has_header or (len(lines[0].split()) > 1 and not means_time(lines[0]))


def _commas_part_columns(lines: list[str], options: ReadOptions) -> bool:
    """Whether `1,5` is two values or one."""
    if options.decimal is not None:
        return options.decimal == "."
    start = next(k for k, line in enumerate(lines) if is_value(split_line(line, NONE)[0]))
    values = [line.strip() for line in lines[start:] if is_value(line)]
    pairs = [value.split(",") for value in values if "," in value]
    if not pairs:
        return False
    tails = {pair[-1] for pair in pairs}
    lengths = set(map(len, tails))
    dated = kind_of(values[0]) == Kind.DATE
    padded = any(re.match(r"0\d", tail) for tail in tails)
    if start and not is_comment([lines[start - 1]], 1):
        names = split_line(lines[start - 1], ",")
        if len(names) > 1 or len(names[0].split()) == 1 or means_time(names[0]):
            return len(names) > 1
    if padded or len(pairs) < len(values) or any(pair[-1].startswith(" ") for pair in pairs):
        return not padded and len(pairs) == len(values) and not dated
    if dated and not (lengths <= {3} or lengths <= {6}):
        return True
    # A program that writes decimals of several lengths drops their last zeros.
    if len(lengths) > 1 and any(tail.endswith("0") and tail != "0" for tail in tails):
        return True
    if any("." in value for value in values) and not dated:
        return True
    if start and not is_comment([lines[start - 1]], 1):
        return False
    if start and len(lines[start - 1].split(",")) == 2:
        return True
    raise InputError(
        f"the file is ambiguous: {quote(','.join(pairs[0]))} may be two columns, or one value "
        "with a decimal comma; pass ",
        *(Option("separator", ","), " or ", Option("decimal", ",")),
    )
