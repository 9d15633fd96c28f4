"""What past steps have shown of the log-likelihood's curvature: the memory of L-BFGS."""

import numpy as np

from modulant.utils.typing import Floats

_MOST_STEPS, _FEWEST_STEPS = 100, 10
_NEAR_TOP = 1e-2  # about twice what a step gains there
_MOST_ENTRIES = 2**16  # of all steps together, so that a direction costs less than a pass


class Curvature:
    """The inverse of minus the Hessian, in the compact form of Byrd, Nocedal and Schnabel (1994).

    The rows of S are steps, those of Y the falls of the gradient along them, and R is the upper
    triangle of S Yᵀ. Where they tell nothing, the diagonal that the caller gives holds. That may
    change from one step to the next, as the information does.
    """

    def __init__(self, size: int) -> None:
        self._most = int(np.clip(_MOST_ENTRIES // max(size, 1), _FEWEST_STEPS, _MOST_STEPS))
        self._steps = self._falls = np.empty((0, size))
        self._inverse = np.empty((0, 0))  # of R
        self._stretch = 1.0  # of the diagonal, as the recent steps suggest

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, step: Floats, fall: Floats, diagonal: Floats) -> None:
        """A step along which the log-likelihood is not concave is left out."""
        if not 1e-10 * (np.abs(step) @ np.abs(fall)) < (bend := step @ fall) < np.inf:
            return
        # Long steps leave a plateau soonest. Near the top they would only stir up the gradient.
        cautious = float(bend / (fall**2 @ diagonal))
        if bend < _NEAR_TOP:
            self._stretch = cautious
        else:
            bold = (step**2 @ (1 / diagonal)) / bend
            weight = max(1 / (len(self) + 1), 0.2)
            self._stretch *= float(np.sqrt(cautious * bold) / self._stretch) ** weight
        kept = slice(int(len(self) == self._most), None)
        steps, old = self._steps[kept], self._inverse[kept, kept]
        inverse = np.zeros((len(old) + 1,) * 2)
        inverse[:-1, :-1], inverse[-1, -1] = old, 1 / bend
        inverse[:-1, -1] = old @ (steps @ fall) / -bend
        self._inverse = inverse
        self._steps = np.concatenate([steps, step[None]])
        self._falls = np.concatenate([self._falls[kept], fall[None]])

    def direction(self, gradient: Floats, diagonal: Floats) -> Floats:
        """Newton's step."""
        if not len(self):
            return diagonal * gradient
        steps, falls, inverse = self._steps, self._falls, self._inverse
        along = inverse @ (steps @ gradient)
        rest = self._stretch * diagonal * (gradient - along @ falls)
        return rest + (along / inverse.diagonal() - falls @ rest) @ inverse @ steps

    def flatness(self, diagonal: Floats) -> float:
        """By what factor the flattest step bends less than the diagonal has it."""
        return float((self._steps**2 @ (1 / diagonal) * self._inverse.diagonal()).max())

    def scale(self, factor: float) -> None:
        """For a record that is so many times as long."""
        self._falls, self._inverse = self._falls * factor, self._inverse / factor

    def reflect(self, signs: Floats) -> None:
        """Change the coordinates by these factors, each 1 or -1."""
        if signs.min(initial=1) < 0:
            self._steps, self._falls = self._steps * signs, self._falls * signs
