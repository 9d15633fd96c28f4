"""Many short texts as one matrix of characters, to be read by kind and not one by one."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from modulant.utils.typing import Ints

Characters: TypeAlias = NDArray[np.unsignedinteger[Any]]  # code points, a text a row, padded with 0

ZEROS = str.maketrans("123456789", "0" * 9)


def of_texts(texts: pd.Series, longest: int) -> Characters:
    """What goes beyond `longest` characters is cut off."""
    if getattr(texts.dtype, "storage", None) == "pyarrow":  # spare making Python strings
        stored: Any = texts.array
        text = stored.__arrow_array__().combine_chunks().cast("large_string")
        _, ends, content = text.buffers()
        ends = np.frombuffer(ends, np.int64)[text.offset : text.offset + len(text) + 1]
        octets, lengths = np.frombuffer(content or b"", np.uint8)[ends[0] : ends[-1]], np.diff(ends)
        if not text.null_count and 0 < lengths.max() <= longest and octets.max() < 128:
            padded = np.concatenate([octets, np.zeros(longest + 8, np.uint8)])
            return of_spans(padded, ends[:-1] - ends[0], lengths)
    cells = texts.to_numpy(dtype=object, na_value="").tolist()
    width = max(map(len, cells))
    if width > longest:
        cells = [text.strip() for text in cells]
    dtype = f"U{_whole_words(min(width, longest))}"
    return np.array(cells, dtype=dtype).view(np.uint32).reshape(len(cells), -1)


def of_spans(octets: NDArray[np.uint8], starts: Ints, lengths: Ints) -> Characters:
    """Pieces of a text. After the last start it must have room for the longest, and 8 more."""
    width = _whole_words(int(lengths.max()))
    matrix: Characters = sliding_window_view(octets, width)[starts]
    if (shortest := int(lengths.min())) == lengths.max():
        matrix[:, shortest:] = 0
    else:
        matrix *= np.tri(width + 1, width, -1, np.uint8).take(lengths, axis=0)
    return matrix


def take_digits(characters: Characters) -> Characters:
    """Set all digits to "0", in place, and give their values, with 0 for other characters."""
    digits = characters - characters.dtype.type(ord("0"))
    digits *= digits < 10
    characters -= digits
    return digits


def distinct_texts(characters: Characters) -> tuple[list[str], Ints]:
    """Each text once, and the place of each row among them."""
    words = characters.view(np.uint64)
    codes, n_codes = np.zeros(len(words), np.intp), 1
    for word in words.T:
        if (word != word[0]).any():
            own, values = pd.factorize(word)
            codes, values = (own, values) if n_codes == 1 else pd.factorize(own * n_codes + codes)
            n_codes = len(values)
    rows = np.empty(n_codes, np.intp)
    rows[codes] = np.arange(len(codes))
    texts = characters[rows].astype(np.uint32).view(f"U{characters.shape[1]}")
    return texts.ravel().tolist(), codes


def _whole_words(width: int) -> int:
    """Rows are compared eight bytes at a time."""
    return max(-(-width // 8), 1) * 8
