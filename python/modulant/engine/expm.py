"""The public matrix exponential."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modulant.engine import _core


def expm(A: ArrayLike) -> NDArray[Any]:
    """The exponential of a square matrix, or of each in a stack, by scaling and squaring.

    For a generator, with or without losses on its diagonal, even the smallest entries of the
    result are accurate, and none is negative. Other matrices take a Padé approximant (Al-Mohy and
    Higham, 2009).

    Parameters
    ----------
    A : array-like of shape (..., d, d)
        Real or complex, and finite.

    Returns
    -------
    ndarray of shape (..., d, d)

    Examples
    --------
    >>> from modulant import expm
    >>> expm([[-1.0, 1.0], [0.0, 0.0]]).round(4)
    array([[0.3679, 0.6321],
           [0.    , 1.    ]])
    """
    stack = np.asarray(A)
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2]:
        raise ValueError(f"A must be a square matrix or a stack of them; got shape {stack.shape}")
    d = stack.shape[-1]
    if np.iscomplexobj(stack):
        real = expm(np.block([[stack.real, -stack.imag], [stack.imag, stack.real]]))
        return real[..., :d, :d] + 1j * real[..., d:, :d]
    stack = stack.astype(float, copy=False)
    if not np.isfinite(stack).all():
        raise ValueError("A must be finite; it has a NaN or an infinite value")
    if stack.size == 0:
        return stack.copy()
    result = _core.expm(stack.reshape(-1, d, d)).reshape(stack.shape)
    if not np.isfinite(result).all():
        raise ValueError("the exponential of A overflows a 64-bit float")
    return result
