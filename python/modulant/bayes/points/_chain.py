"""A compiled chain, in the caller's units, which keeps some draws of its Gaussian process."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modulant.bayes._chains import Draws
from modulant.bayes.points._intensity import link
from modulant.engine import _points
from modulant.utils.typing import Floats

NativeChain = _points.StateSpaceRenewalChain | _points.MaternChain


@dataclass
class PointChain:
    """After warm-up, every `stride`-th sweep leaves the process at the `probes` in `kept`."""

    native: NativeChain
    probes: Floats  # in the native chain's coordinates
    stride: int
    scale: float  # native lengths per unit of the caller's
    weights: Floats | None = None  # of the probes, if each sweep is to report the mean intensity
    kept: list[Floats] = field(default_factory=list)
    n_draws: int = 0

    def advance(self, n_sweeps: int, warmup: bool, /) -> Draws:
        if warmup or len(self.probes) == 0:
            draws = self.native.advance(n_sweeps, warmup, self.probes[:0])
        else:
            draws = _joined([self._sweep() for _ in range(n_sweeps)])
        if "bound" in draws:
            draws["bound"] *= self.scale
            draws["length_scale"] /= self.scale
        if "n_thinned" in draws:
            draws["n_thinned"] = draws["n_thinned"].astype(np.int64)
        return draws

    def _sweep(self) -> Draws:
        keeps = self.n_draws % self.stride == 0
        self.n_draws += 1
        if not keeps and self.weights is None:
            return self.native.advance(1, False, self.probes[:0])
        draw = self.native.advance(1, False, self.probes)
        z = draw.pop("z")
        if keeps:
            self.kept.append(z.astype(np.float32))
        if self.weights is None:
            return draw
        return {"intensity": self.weights @ link(z[:, None], draw), **draw}


def _joined(sweeps: Sequence[Draws]) -> Draws:
    return {name: np.concatenate([sweep[name] for sweep in sweeps]) for name in sweeps[0]}
