"""Text in any encoding and with any line ends, as UTF-8 with a line feed after every line."""

import codecs
import re
from itertools import islice

import numpy as np
from charset_normalizer import from_bytes

from modulant.data.files.report import Report
from modulant.data.files.source import check_line_lengths
from modulant.data.remedies import InputError, Option

_MARKS = {  # the mark of UTF-32 begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLOCK = 1 << 18
_LATIN = ["cp1250", "cp1252", "cp1254", "cp1257"]
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# Other alphabets read as cp1252 give runs of accents, or signs in the middle of words.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[a-zA-Z][£¥³¹¿¯¼¾Ÿ][a-zà-ÿ]|\ufffd")


def to_utf8(data: bytes, encoding: str | None, report: Report) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data[:4096])
    if encoding is not None or not data.isascii():
        text = _decode(data, encoding) if encoding else _decode_unmarked(data, report)
        if "\n" not in text:
            text = text.replace("\u2028", "\n").replace("\x85", "\n")
        data = text.replace("\ufeff", "").encode()  # files joined end to end have several marks
    data = data.rstrip(b"\x1a")  # the end-of-file sign of DOS
    if b"\r" in data:
        data = _unify_line_ends(data)
    if data.startswith(b"```"):  # pasted from Markdown; the lines keep their numbers
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise InputError(
            f"line {line} has a zero byte, so the file is damaged or is not text; "
            "if it is text, name its encoding, such as ",
            Option("encoding", "utf-16-le"),
        )
    check_line_lengths(data)
    return data if data.endswith(b"\n") else data + b"\n"


def is_narrow(head: bytes, encoding: str | None) -> bool:
    """Whether the text that begins so has ASCII's characters as single bytes."""
    if head.startswith(tuple(mark for mark in _MARKS if mark != codecs.BOM_UTF8)):
        return False
    if encoding is None:
        return _wide_encoding(head[:4096]) is None
    return b"0:a".decode(encoding, "replace") == "0:a"


def _unify_line_ends(data: bytes) -> bytes:
    octets = np.frombuffer(data, dtype=np.uint8)
    blocks = (octets[k : k + _BLOCK + 1] for k in range(0, len(octets), _BLOCK))
    if all(((b[:-1] == ord("\r")) <= (b[1:] == ord("\n"))).all() for b in blocks):
        return data.replace(b"\r", b"")  # the quick way, for files from Windows
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark shows in its digits and separators: every other byte is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding}; correct it, or name the right encoding, "
            "such as ",
            Option("encoding", "cp1252"),
        ) from error


def _decode_unmarked(data: bytes, report: Report) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        if b"\0" in data:
            return data.decode("latin-1")  # not text, as the caller will say
    words = re.finditer(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff ]*", data)
    sample = b" ".join(word[0] for word in islice(words, 2000))
    as_utf8 = sample.decode(errors="replace")
    if sum(character > "\x7f" for character in as_utf8) > 3 * as_utf8.count("\ufffd"):
        return _decode(data, "utf-8")  # damaged UTF-8, which a code page would only garble
    encoding = "cp1252"
    if _GARBLED.search(sample.decode(encoding, "replace")):
        is_latin = 2 * len(re.findall(rb"[A-Za-z]", sample)) > len(sample)
        best = from_bytes(sample, cp_isolation=_LATIN if is_latin else _LATIN + _OTHERS).best()
        encoding = best.encoding if best else "latin-1"
    report.warn(
        f"the file is not UTF-8 and was read as {encoding}; if its text looks wrong, pass "
        "another code page in place of ",
        Option("encoding", encoding),
    )
    return _decode(data, encoding)
