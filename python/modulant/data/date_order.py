"""Which of the numbers in a date such as 03/04/21 are the day, the month and the year."""

from collections.abc import Callable

import numpy as np

from modulant.data import date_layouts as layouts
from modulant.data.date_layouts import Fields
from modulant.data.remedies import InputError, Option
from modulant.utils.typing import Bools, Ints

Cite = Callable[[Bools], str]  # names the first of these rows, and its text

_DAY_ORDERS = (Option("dayfirst", True), " or ", Option("dayfirst", False))
_LONGEST_MONTHS = np.array([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 0])


class OpenYearError(InputError):
    """The dates make as much sense with the year first as with the year last."""


def settle_order(
    fields: Fields, dayfirst: bool | None, yearfirst: bool | None, subject: str, cite: Cite
) -> None:
    """Put in their places the fields that were read in the US order: month, day and year."""
    unsettled = fields["kind"] >= layouts.OPEN_ORDER
    if not unsettled.any():
        return
    first, second = fields["month"], fields["day"]
    short = unsettled & (fields["year_digits"] == 2)
    if yearfirst is None and dayfirst is None and short.any():
        yearfirst = _year_leads(fields, short, subject, cite)
    if yearfirst:
        year, day = layouts.full_years(first[short].astype(np.int32)), fields["year"][short] % 100
        fields["year"][short], first[short], second[short] = year, second[short], day
        fields["kind"][short], unsettled = layouts.DATED, unsettled & ~short
    if dayfirst is None:
        european, american = order_evidence(fields)
        doubtful = (fields["kind"] == layouts.OPEN_ORDER) & (first != second)
        doubtful &= (first <= 12) & (second <= 12)
        if european.any() and american.any():
            raise InputError(
                f"{subject} has both the day first ({cite(european)}) and the month "
                f"first ({cite(american)}); correct one of them, or pass ",
                *_DAY_ORDERS,
            )
        if doubtful.any() and not european.any() and not american.any():
            raise InputError(
                f"{subject} is ambiguous: {cite(doubtful)} may have the day or the month "
                "first, and no other date settles it; pass ",
                *_DAY_ORDERS,
            )
        dayfirst = not american.any()  # dates with dots put the day first
    if dayfirst:
        first[unsettled], second[unsettled] = second[unsettled], first[unsettled]


def order_evidence(fields: Fields) -> tuple[Bools, Bools]:
    """The dates that can only have the day first, and those that can only have it second."""
    unsettled, first, second = fields["kind"] >= layouts.OPEN_ORDER, fields["month"], fields["day"]
    return (
        unsettled & (first > 12) & (first <= 31) & (second <= 12),
        unsettled & (second > 12) & (second <= 31) & (first <= 12),
    )


def _year_leads(fields: Fields, short: Bools, subject: str, cite: Cite) -> bool:
    """In the right order the dates travel least from row to row: by days, and not by years."""
    first, middle, last = (fields[name][short].astype(int) for name in ("month", "day", "year"))
    last %= 100
    is_possible = (last >= 1) & (last <= _LONGEST_MONTHS[np.minimum(middle, 13)])
    if not is_possible.all() or (first == last).all():
        return False
    if ((first > 31) | (first == 0)).mean() > 0.1:
        return True
    leading, trailing = _travel(first, middle, last), _travel(last, middle, first)
    if first.max() <= 12:
        trailing = min(trailing, _travel(last, first, middle))
    if trailing < leading * (1 if np.ptp(first) >= np.ptp(last) else 0.8):
        return False
    if trailing == leading and (fields["kind"][short] == layouts.DOTTED).all():
        return False
    # One date a year is a plausible record, but not with many times of day on that date.
    n_hours = len(np.unique(fields["hour"][short]))
    if leading < trailing / 10 and n_hours > 1 and len(first) > 2 * len(np.unique(last)):
        return True
    raise (OpenYearError if trailing == leading else InputError)(
        f"{subject} is ambiguous: {cite(short)} may have the year first or last; pass ",
        *(Option("yearfirst", True), " if it is first, and if not, ", *_DAY_ORDERS),
        *(", or a ", Option("date_format", "FORMAT")),
    )


def _travel(years: Ints, months: Ints, days: Ints) -> int:
    """About how many days the dates move in all, forth and back."""
    return int(np.abs(np.diff(372 * layouts.full_years(years) + 31 * months + days)).sum())
