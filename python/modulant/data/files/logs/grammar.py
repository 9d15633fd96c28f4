"""What the head of a line says: whether it begins an event, where its stamp is, and its level."""

import re
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from modulant.data.files.logs.forms import (
    FORMS,
    STRONG_FORMS,
    TIME_OF_DAY,
    UNIX,
    WEB,
    Form,
    in_a_line,
)

HEAD = 192  # bytes of a line that are looked at
LONGEST_PREFIX, _LOOKAHEAD = 120, 12

_LETTERS = {"V": "VERBOSE", "D": "DEBUG", "I": "INFO", "W": "WARNING", "E": "ERROR", "F": "FATAL"}
LEVELS = (
    *_LETTERS.values(),
    *("TRACE", "INFORMATION", "NOTICE", "NOTE", "LOG", "WARN", "ERR", "SEVERE", "CRITICAL", "CRIT"),
    *(
        "ALERT",
        "EMERG",
        "EMERGENCY",
        "PANIC",
        "FINEST",
        "FINER",
        "FINE",
        "DBG",
        "INF",
        "WRN",
        "FTL",
    ),
)
_WORD = "|".join(LEVELS)
_LEVEL = re.compile(
    "|".join(
        (
            rf"(?<![\w./=-])({_WORD})(?![\w./=-])",
            rf"[\[<(](?:\w*:)? *((?i:{_WORD})) *[\]>)]",  # [core:error]
            rf"\b(?:level|lvl|severity)\"?[=:]\"?((?i:{_WORD}))\b",
            rf"\.({_WORD}):",  # app.ERROR:
            rf"\t((?i:{_WORD}))[\t :|,]",
            r"\t0+ +0+ ([VDIWEF]) |\t([VDIWEF])/|\[([VDIWEF])[] ]",  # as Android has it
            r"^([DIWEF])(?:, \[|0{4,8} )",  # as Ruby and glog have it
        )
    )
)
_PADDED_LEVEL = re.compile(rf" {{1,5}}(?:{_WORD})[ :]")
CLUE = re.compile(r"0[-:./]0|0{6}")  # which every stamp has
_OTHER_CLUE = re.compile(r".{0,40}(?:0[-:.]00?[-:. ]0|0:00|0{6})|.*\[00/")
COMMIT = re.compile(r"(?:[|*][ |*\\/]*)?commit [0a-f]{7}")
DATE_LINE = re.compile(r"(?:\|[ |\\/]*)? *(?:Author)?Date: ")


class Line(IntEnum):
    BLANK = 0
    CONTINUES = 1
    HAS_ODD_STAMP = 2  # it continues an event too, as its stamp is in another place or form
    OPENS = 3  # an event whose stamp is in a later line, as a commit's is
    STAMPED = 4


class Head(NamedTuple):
    line: Line
    n_decisive: int = HEAD  # a head of this many bytes tells as much as a longer one
    cut: int = 0  # the message is all but the bytes from `cut` to `resume`
    start: int = 0
    stop: int = 0
    resume: int = 0
    level: int = -1


@dataclass(frozen=True)
class Grammar:
    """How one log is written."""

    form: Form
    n_words: int = 0  # that may stand before the stamp
    indent: int = 0  # the most that an event's line has
    has_spaced_zone: bool = False
    has_levels: bool = False
    is_git: bool = False
    # Most lines are decided by a head of this width, even if it is blurred outside `sharp`.
    width: int = HEAD
    sharp: tuple[int, int] = (0, HEAD)

    @property
    def forms(self) -> tuple[Form, ...]:
        """Its own, and those that other programs which write to the same file may use."""
        if self.is_git or self.form not in FORMS or (self.form.is_weak and self.form != UNIX):
            return (self.form,)
        return (self.form, *(form for form in STRONG_FORMS if form != self.form))

    def read(self, head: str) -> Head:
        """`head` has its digits set to zero."""
        if not (text := head.lstrip()):
            return Head(Line.BLANK, len(head) + 1)
        if self.is_git and not DATE_LINE.match(head):
            return Head(Line.OPENS if COMMIT.match(head) else Line.CONTINUES)
        if len(head) - len(text) > self.indent and not _PADDED_LEVEL.match(head):
            return Head(Line.CONTINUES, 12)
        if not CLUE.search(head):
            return Head(Line.CONTINUES)
        match = own = find_stamp(self.form, head, self.has_spaced_zone)
        if own is None or not self._is_in_place(own):
            forms = self.forms[1:] if _OTHER_CLUE.match(head) else ()
            others = (find_stamp(form, head, self.has_spaced_zone) for form in forms)
            leading = (m for m in others if m and (not words_before(m) or _is_of_web(m)))
            match = max(leading, key=lambda m: (-m.start(), m.end("stamp")), default=None)
        if match is None:
            return Head(Line.HAS_ODD_STAMP if own or "0:00:00" in head[:40] else Line.CONTINUES)
        level, end = find_level(match) if self.has_levels else (-1, 0)
        n_decisive = max(match.end() + 3, match.end("stamp") + _LOOKAHEAD, end)
        n_decisive = n_decisive if match is own else HEAD
        return Head(
            Line.STAMPED, n_decisive, match.start(), *match.span("stamp"), match.end(), level
        )

    def _is_in_place(self, match: re.Match[str]) -> bool:
        n_words = words_before(match)
        if self.form == UNIX:  # any other number may look like one
            return n_words == self.n_words
        before = match.string[: match.start()]
        return n_words <= self.n_words or before.strip(" []:").upper() in LEVELS


def find_stamp(form: Form, head: str, has_spaced_zone: bool) -> re.Match[str] | None:
    match = in_a_line(form, has_spaced_zone).search(head)
    if match is None or match.start() > LONGEST_PREFIX:
        return None
    # Digits before a time of day may be a date in an unknown form.
    return None if form == TIME_OF_DAY and "0" in head[: match.start()] else match


def words_before(match: re.Match[str]) -> int:
    return len(match.string[: match.start()].rstrip("[(<").split())


def find_level(match: re.Match[str]) -> tuple[int, int]:
    """Its place in LEVELS or -1, and how much of the head it took to find it."""
    head, (start, stop) = match.string, match.span()
    if is_glog := match["stamp"][0] in "IWEF" and match["stamp"][1] == "0":
        found = _LEVEL.match(match["stamp"])
    else:  # a tab marks the place of the stamp, after which a level may be written in any way
        found = _LEVEL.search(head[:start] + "\t".rjust(stop - start) + head[stop:])
    if found is None:
        return -1, HEAD
    word = found[found.lastindex or 0].upper()
    return LEVELS.index(_LETTERS.get(word, word)), 0 if is_glog else found.end() + 1


def _is_of_web(match: re.Match[str]) -> bool:
    return match.re in (in_a_line(WEB, False), in_a_line(WEB, True))
