"""Values that start at a threshold and are rounded: finding both, and telling when they are wrong.

A rounded exponential amount is geometric. If the values are `step` apart and exceed the first that
can be recorded by m on average, the rate is log(1 + step / m) / step.
"""

import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

from modulant.data.remedies import InputWarning, Option
from modulant.utils.typing import Bools, Floats

SLACK = 1e-3  # of a step: what single precision may have done to a rounded value
_MOST_STEPS = 1e5  # a finer grid is as good as none
_FEWEST = 20  # values, of which a grid is no chance
_LEAST_BIAS = 0.01  # of the rate, that is worth a warning


def is_off_grid(values: Floats, origin: float, step: float) -> Bools:
    steps = (values - origin) / step
    return np.abs(steps - steps.round()) > SLACK


def find_step(values: Floats) -> float:
    """The spacing of the coarsest grid that holds the values, or 0 if they show none."""
    distinct = np.unique(values)
    span, gaps = distinct[-1] - distinct[0], np.diff(distinct)
    gaps = gaps[gaps > SLACK * span / _MOST_STEPS]
    if gaps.size == 0 or (len(distinct) == len(values) < 6):  # a few fit some grid by chance
        return 0.0
    for n_steps in (span / gaps.min() * np.arange(1, 11)).round():
        if n_steps <= _MOST_STEPS and not is_off_grid(distinct, distinct[0], span / n_steps).any():
            plain = float(f"{span / n_steps:.4g}")
            return (
                float(span / n_steps) if is_off_grid(distinct, distinct[0], plain).any() else plain
            )
    return 0.0


def first_on_grid(least: float, threshold: float, step: float) -> float:
    """The first value from `threshold` up on the grid through `least`."""
    first = least - step * np.floor((least - threshold) / step + SLACK)
    plain = as_written(first, step, 3)
    return float(plain if abs(plain - first) < SLACK * step / 2 else first)


def as_written(values: Any, step: float, digits: int) -> Any:
    """With only so many digits below the first of a step, so that 3 + 3 * 0.1 is 3.3."""
    return np.round(values, digits - int(np.floor(np.log10(step)))) + 0.0


def rounded_rate(mean_excess: Any, step: float) -> Any:
    return np.log1p(step / mean_excess) / step if step else 1 / mean_excess


@dataclass(frozen=True)
class _Advice(Option):
    """The family to use for the column `name`. `value` is its threshold and its rounding."""

    value: tuple[float, float]

    def __str__(self) -> str:
        rounding = f", rounding={self.value[1]:.10g}" if self.value[1] else ""
        return f"modulant.marks.Exponential(threshold={_digits(self.value[0])}{rounding})"

    def as_flag(self) -> str:
        rounding = f":{self.value[1]:.10g}" if self.value[1] else ""
        return "--mark " + shlex.quote(
            f"{self.name}:exponential:{_digits(self.value[0])}{rounding}"
        )


def _digits(value: float) -> str:
    """All of them, since a threshold that is rounded up would refuse the least value."""
    return repr(float(value)).removesuffix(".0")


def misfit(values: Floats, threshold: float, rounding: float, column: Any) -> InputWarning | None:
    """A warning, if no mixture of exponential laws with these settings would give the values."""
    n, least, step = len(values), float(values.min()), rounding or find_step(values)
    if least == values.max():
        return None
    label, mean = f"mark column {column!r}", values.mean() - threshold
    first = first_on_grid(least, threshold, step) if step else threshold
    # All n values exceed a gap g with a probability of at most exp(-n g / mean).
    is_far = (least - first) / mean > max(10 / n, _LEAST_BIAS)
    if is_far:
        first = first_on_grid(least, least, step) if step else least
    # The first bin is half full where values were cut at the threshold before they were rounded.
    is_cut_first = step > 0 and _are_too_few(values - first, step, 1)
    n_steps = np.ceil((values.mean() - first) / 4 / step) if step else 0
    if (is_cut_first and rounding) or _are_too_few(values - first, step, max(n_steps, 2)):
        peak = _peak(values, step)
        return InputWarning(
            f"{label} has too few values near the threshold {threshold:g} for an exponential law, "
            f"so its rate will be too low; if it is complete only from about {peak:g}, drop the "
            "rows below that and use ",
            _Advice(str(column), (peak, step)),
        )
    advice = _Advice(str(column), (first, step))
    if is_far:
        return InputWarning(
            f"{label} starts at {least:g}, far above the threshold {threshold:g}, so its rate "
            "will be too low; use ",
            advice,
        )
    bias = rounded_rate(mean, rounding) / rounded_rate(values.mean() - first, step) - 1
    if n >= _FEWEST and not is_cut_first and abs(bias) > max(_LEAST_BIAS, 0.5 / np.sqrt(n)):
        return InputWarning(
            f"{label} is rounded to {step:g}, which makes its rate about {abs(bias):.0%} too "
            f"{'high' if bias > 0 else 'low'}; use ",
            advice,
        )
    return None


def _are_too_few(excess: Floats, step: float, n_steps: float) -> bool:
    """Whether far fewer values lie in the first steps, or with no grid within a quarter of the
    mean, than one exponential law puts there. A mixture of them only puts more."""
    mean = excess.mean()
    reach = n_steps * step if step else mean / 4
    share = -np.expm1(-reach * rounded_rate(mean, step))
    expected, seen = len(excess) * share, (excess < reach - step / 2).sum()
    return bool(seen < min(0.8 * expected, expected - 4 * np.sqrt(expected * (1 - share))))


def _peak(values: Floats, step: float) -> float:
    """Where the values are densest: the start of the shortest stretch that holds a fifth."""
    ordered, k = np.sort(values), max(len(values) // 5, 1)
    start = ordered[np.argmin(ordered[k:] - ordered[:-k])]
    middle = ordered[min(np.searchsorted(ordered, start) + k // 2, len(values) - 1)]
    return first_on_grid(middle, middle, step) if step else float(f"{middle:.3g}")
