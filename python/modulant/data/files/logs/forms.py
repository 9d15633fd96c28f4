"""The forms of stamps in logs, as patterns for text whose digits are set to zero.

Their groups are named for the fields of `date_layouts`.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from modulant.data.date_layouts import MISSING, MONTHS, UNREADABLE, ZONE_HOURS, Layout, is_missing


class Form(NamedTuple):
    name: str
    pattern: str
    # A weak form may well be something else, so it is taken only in a log that is written in it.
    is_weak: bool = False


_WEEKDAY = r"(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? +"
# The head of a line has a character for each byte.
_MONTHS = {spelled: name for name in MONTHS for spelled in (name, name.encode().decode("latin-1"))}
_NAME = rf"(?P<name>(?i:{'|'.join(_MONTHS)}))\.?"
_FRACTION = (
    r"(?:(?:\.|,(?=(?:000){1,3}(?!0))|:(?=0000))(?P<nanosecond>0{1,9})0*"
    r"|:(?P<millisecond>0{1,3}))?"
)
_HALF = r"(?: ?(?P<half>[APap])[Mm]\b)?"
_SECONDS = rf"(?P<hour>00?):(?P<minute>00?):(?P<second>00?){_FRACTION}{_HALF}"
_CLOCK = (
    r"(?P<hour>00?)(?:(?P<colon>:)|(?P<dot>[-.])(?=00(?P=dot)00))(?P<minute>00|0(?=:))"
    rf"(?:(?(colon):|(?P=dot))(?P<second>00?){_FRACTION})?{_HALF}"
)
_PACKED = rf"(?P<hour>00):?(?P<minute>00):?(?P<second>00){_FRACTION}"
_THEN = (
    r"(?:[-T_:@]| [-|] | at |[,;|]? {1,2}|[,;|\t]|\] ?\[| time=| (?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) )"
)
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?"
_ZONES = "|".join(zone.upper() for zone in ZONE_HOURS)
# `{gap}` stands for the space that a log may have before its zones.
_ZONE = (
    rf"(?:{{gap}}(?:(?:UTC|GMT)?{_OFFSET}(?: [A-Z]{{3,4}}(?= m=|$))?|(?P<zone>{_ZONES}))(?!\w))?"
)
_YEAR_FIRST = r"(?P<year>0000)(?P<mark>[-/.]|:(?=00:00[- ]))(?P<month>00?)(?P=mark)(?P<day>00?)"
_ANY_ORDER = r"(?P<month>00?)(?P<open>[-/.])(?P<day>00?)"


def _dated(name: str, date: str, clock: str = _CLOCK) -> Form:
    return Form(name, rf"(?:{_WEEKDAY})?{date}{_THEN}{clock}{_ZONE}")


WEB = Form(
    "web server", rf"(?<=\[)(?P<day>00)/{_NAME}/(?P<year>0000)[: ]{_SECONDS}(?: ?{_OFFSET})?"
)
UNIX = Form("Unix", r"(?P<epoch>0{10})(?:(?:\.|(?=(?:000){1,3}\b))(?P<nanosecond>0{1,9}))?\b", True)
UPTIME = Form("uptime", r"(?<=\[) *(?P<elapsed>0{1,9})\.(?P<nanosecond>0{6})(?=\])", True)
TIME_OF_DAY = Form("time of day", rf"(?=00?:00:00){_SECONDS}", True)
DAY = Form("date", rf"{_YEAR_FIRST}(?![-/.T_]?\w| +0+[:.h]0)", True)

# Of those that fit at one place, the longest is taken, and then the first.
FORMS = (
    WEB,
    _dated("Go", r"(?P<year>0000)/(?P<month>00)/(?P<day>00)"),
    _dated("ISO", _YEAR_FIRST),
    _dated("numeric", rf"{_ANY_ORDER}(?P=open)(?P<year>0000|00)"),
    _dated("day-month-year", rf"(?P<day>00?)[-/ ]{_NAME}[-/ ](?P<year>0000|00)"),
    _dated("month-day-year", rf"{_NAME}[-/ ] ?(?P<day>00?)(?:, |[-/ ])(?P<year>0000)"),
    _dated("month-day-year", rf"{_NAME}[-/](?P<day>00)[-/](?P<year>00)"),
    _dated("year-month-day", rf"(?P<year>0000)[-/ ]{_NAME}[-/ ] ?(?P<day>00?)"),
    Form("git", rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_SECONDS} (?P<year>0000) {_OFFSET}"),
    Form(
        "ctime",
        rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_SECONDS}(?: (?P<zone>{_ZONES})| [A-Z]{{3,5}})?"
        r" (?P<year>0000)",
    ),
    _dated("syslog", rf"{_NAME}[- ] ?(?P<day>00?)"),
    _dated("day-month", rf"(?P<day>00?)[- ]{_NAME}"),
    Form("glog", rf"[IWEF](?P<year>0000)?(?P<month>00)(?P<day>00) {_SECONDS}"),
    _dated("compact", r"(?P<year>0000|00)(?P<month>00)(?P<day>00)"),
    Form("compact", rf"(?P<year>0000|00)(?P<month>00)(?P<day>00)[-T_. ]{_PACKED}{_ZONE}"),
    Form("compact", rf"(?P<year>0000)(?P<month>00)(?P<day>00){_PACKED}{_ZONE}", True),
    Form("logcat", r"(?P<month>00)-(?P<day>00) (?=00:00:00\.000)" + _SECONDS),
    _dated("numeric", _ANY_ORDER.replace("00?", "00"), _SECONDS),
    Form("time first", rf"{_SECONDS},? {_YEAR_FIRST}"),
    Form("time first", rf"{_SECONDS},? {_ANY_ORDER}(?P=open)(?P<year>0000|00)"),
    Form("compact", rf"(?P<month>00)(?P<day>00)/{_PACKED}"),
    UNIX,
    UPTIME,
    TIME_OF_DAY,
    DAY,
)
STRONG_FORMS = tuple(form for form in FORMS if not form.is_weak)

_DIRECTIVES = {
    **{"Y": "(?P<year>0000)", "y": "(?P<year>00)", "m": "(?P<month>00?)", "d": " ?(?P<day>00?)"},
    **{"H": "(?P<hour>00?)", "I": "(?P<hour>00?)", "M": "(?P<minute>00?)", "S": "(?P<second>00?)"},
    **{"f": "(?P<nanosecond>0{1,9})", "p": "(?P<half>[APap])[Mm]", "b": _NAME, "B": _NAME},
    **{"z": f"(?:{_OFFSET}|(?P<zone>Z))", "a": "[A-Za-z]+", "A": "[A-Za-z]+", "%": "%"},
}


def stated_form(date_format: str) -> Form | None:
    """That of a `strptime` format, unless it has a directive that no log uses."""
    parts = re.split("%(.)", date_format)
    if not set(parts[1::2]) <= _DIRECTIVES.keys():
        return None
    parts[::2] = [re.escape(re.sub(r"\d", "0", text)) for text in parts[::2]]
    parts[1::2] = [_DIRECTIVES[letter] for letter in parts[1::2]]
    try:
        return Form(repr(date_format), re.compile("".join(parts)).pattern)
    except re.error:  # a field comes twice
        return None


@lru_cache(maxsize=256)
def in_a_line(form: Form, has_spaced_zone: bool) -> re.Pattern[str]:
    """The stamp, with its key, its brackets and the marks that part it from the message."""
    stamp = form.pattern.replace("{gap}", " ?" * has_spaced_zone)
    return re.compile(
        r"(?:(?<!\S)(?:\w+=|(?:Author)?Date: +))?(?P<bracket>[\[(<\"'])?"
        rf"(?<![\w./+-])(?P<stamp>{stamp})(?!0|\.0)(?(bracket)[\])>\"'])"
        r"(?:[:,;|]| +[-|:](?= ))?[ \t]*",
        re.ASCII,
    )


@lru_cache(maxsize=4096)
def layout_of(stamp: str, forms: tuple[Form, ...] = FORMS) -> Layout:
    if is_missing(stamp):
        return Layout(MISSING, {}, {})
    for form in forms:
        alone = form.pattern.replace("{gap}", " ?").replace(r"(?<=\[)", "").replace(r"(?=\])", "")
        if match := re.fullmatch(rf"\s*(?:{alone})\s*", stamp, re.ASCII):
            layout = Layout.of(match)
            if "name" in layout.words:
                layout.words["name"] = _MONTHS[
                    re.sub("[A-Z]", lambda m: m[0].lower(), match["name"])
                ]
            return layout
    return Layout(UNREADABLE, {}, {})
