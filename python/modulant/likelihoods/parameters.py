"""All of a model's numbers in one value."""

from typing import NamedTuple

import numpy as np

from modulant._typing import Floats, Ints

_BY_STATE = ("rates", "initial", "rate_coefficients", "marks")
_BY_JUMP = ("jumps", "jump_coefficients")


class Parameters(NamedTuple):
    """What a model lacks is an empty array, so that every model flattens the same way."""

    rates: Floats  # (d,)
    jumps: Floats  # (d, d), with a zero diagonal; for a discrete-time chain, its whole matrix
    initial: Floats  # (d,), in proportion
    departure_rate: Floats  # (1,) or (0,)
    profile: Floats  # (slots,)
    rate_coefficients: Floats  # (d, covariates)
    jump_coefficients: Floats  # (d, d, covariates)
    marks: Floats  # (d, the parameters of all families)

    @classmethod
    def plain(cls, rates: Floats, jumps: Floats) -> "Parameters":
        d, none = len(rates), np.empty(0)
        by_state = np.empty((d, 0))
        return cls(
            rates, jumps, np.ones(d) / d, none, none, by_state, np.empty((d, d, 0)), by_state
        )

    @property
    def n_states(self) -> int:
        return len(self.rates)

    @property
    def mu(self) -> float:
        return float(self.departure_rate[0]) if len(self.departure_rate) else 0.0

    @property
    def is_discrete(self) -> bool:
        return bool(self.jumps.diagonal().any())

    def flat(self) -> Floats:
        return np.concatenate(self, axis=None)

    def take(self, states: Ints) -> "Parameters":
        """These states, in this order. One may be left out or taken twice."""
        by_state = {name: getattr(self, name)[states] for name in _BY_STATE}
        by_jump = {name: getattr(self, name)[np.ix_(states, states)] for name in _BY_JUMP}
        return self._replace(**by_state, **by_jump)

    def shifted(self, covariates: Floats) -> "Parameters":
        """The same model, for covariates that are measured from these values."""
        on_rates, on_jumps = np.split(covariates, [self.rate_coefficients.shape[1]])
        with np.errstate(over="ignore", invalid="ignore"):
            return self._replace(
                rates=self.rates * np.exp(self.rate_coefficients @ on_rates),
                jumps=self.jumps * np.exp(self.jump_coefficients @ on_jumps),
            )
