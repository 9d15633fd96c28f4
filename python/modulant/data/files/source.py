"""The bytes of a file or a stream, unpacked and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from modulant.data.remedies import InputError, quote

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_LINE_BYTES = 1 << 20
MAX_UNPACKED_BYTES = 1 << 31

ZIP, PARQUET, _GZIP = b"PK\x03\x04", b"PAR1", b"\x1f\x8b"
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    _GZIP: gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"SQLite format 3": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"ARROW1": "in the Feather format",
}
_DAMAGE = (
    *(OSError, EOFError, ValueError, NotImplementedError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)
_CHUNK = 1 << 24
_MOST_DEFLATION = 1032


def read_bytes(source: Source) -> bytes:
    """All that `source` holds. Its first bytes tell how it is packed, whatever its name."""
    if isinstance(source, str | os.PathLike) and source != "-":
        data = _read_file(Path(source).expanduser())
    else:
        stream = getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source
        if not hasattr(stream, "read"):
            raise TypeError(f"path must be a path, '-' or an open file; got {type(source)}")
        data = _read_stream(stream)
    with _naming_damage():
        data = _unpack(data)
    _refuse_foreign(data)
    return data


def read_blocks(path: Path, size: int) -> Iterator[bytes]:
    """The same for a file of any size, a block at a time. An archive is left as it is."""
    with path.open("rb") as file:
        start = file.peek(16)
        unpack = next((u for mark, u in _UNPACKERS.items() if start.startswith(mark)), None)
        with _naming_damage(), unpack(file) if unpack else file as stream:
            _refuse_foreign(block := stream.read(size))
            while block:
                yield block
                block = stream.read(size)


def check_size(n_bytes: int) -> None:
    if n_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the file holds more than {MAX_UNPACKED_BYTES:,} bytes unpacked, which is the limit; "
            "split it, or load the columns that you need with pandas or Dask"
        )


def check_line_lengths(data: bytes) -> None:
    """Stride from line end to line end, as far as the limit allows each time."""
    start = 0
    while (stop := start + MAX_LINE_BYTES + 1) <= len(data):
        end = data.rfind(b"\n", start, stop)
        end = end if end >= 0 else data.rfind(b"\r", start, stop)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"line {line} is longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "a table needs one row a line"
            )
        start = end + 1


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the file is damaged or cut short ({error}); copy it again") from error


def _refuse_foreign(head: bytes) -> None:
    for start, what in _FOREIGN.items():
        if head.startswith(start):
            raise InputError(f"the file is {what}; save the table as CSV or xlsx")


def _read_file(path: Path) -> bytes:
    with path.open("rb") as stream:
        if not path.is_file():  # a pipe or a device
            return _read_stream(stream)
        check_size(path.stat().st_size)
        _check_head(stream.read(2 * MAX_LINE_BYTES))
        stream.seek(0)
        return stream.read()


def _read_stream(stream: Any) -> bytes:
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
        if size == 0:
            _check_head(chunks[0])
        size += len(chunks[-1])
        check_size(size)
    return b"".join(chunks)


def _check_head(head: bytes) -> None:
    if not head.startswith((ZIP, PARQUET, *_UNPACKERS, *_FOREIGN)):
        check_line_lengths(head)


def _unpack(data: bytes) -> bytes:
    if data.startswith(_GZIP):
        # A file that was cut short ends in noise, not in its size.
        declared = int.from_bytes(data[-4:], "little")
        if MAX_UNPACKED_BYTES < declared <= _MOST_DEFLATION * len(data):
            raise InputError(
                f"the file is cut short, or holds {declared:,} bytes unpacked where the limit is "
                f"{MAX_UNPACKED_BYTES:,}; copy it again or split it"
            )
    for start, unpacker in _UNPACKERS.items():
        if data.startswith(start):
            with unpacker(io.BytesIO(data)) as stream:
                data = _read_stream(stream)
            break
    return _unzip(data) if data.startswith(ZIP) else data


def _unzip(data: bytes) -> bytes:
    """The only file of an archive. A workbook, which is an archive too, stays whole."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if "[Content_Types].xml" in names:
            return data
        if "content.xml" in names:
            raise InputError("the file is an OpenDocument; save the table as CSV or xlsx")
        if len(names) != 1:
            raise InputError(
                f"the archive holds {len(names)} files ({', '.join(map(quote, names[:5]))}); "
                "unpack it and choose one"
            )
        try:
            with archive.open(names[0]) as stream:
                data = _read_stream(stream)
        except RuntimeError as error:  # a password, or an unknown method
            raise InputError(f"the archive cannot be opened ({error}); unpack it first") from error
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as inner:
            check_size(sum(member.file_size for member in inner.infolist()))
    return data
