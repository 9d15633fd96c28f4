"""Which models a search tries: in turns, changes of structure and ladders of state counts."""

from collections.abc import Iterator, Sequence
from typing import Any

from modulant.estimators.regimes.structures import Structure
from modulant.estimators.regimes.trials import LONG, Trial, Trials

_ROUNDS, _PATIENCE = 3, 2  # a ladder ends after so many rungs in a row that do not pay


def walk(trials: Trials, counts: Sequence[int]) -> None:
    first = trials.choices.first()
    if not any(trials.searched(first, n_states, None) for n_states in counts):
        raise trials.errors[0]
    climbed: set[Structure] = set()
    _change_structure(trials)
    for _ in range(_ROUNDS):
        before = trials.best()
        for structure in _rivals(trials, before.structure):
            # Another number of harmonics does not change which regimes there are.
            kind = structure._replace(daily=bool(structure.daily), weekly=bool(structure.weekly))
            if kind not in climbed and trials.is_plausible(structure):
                climbed.add(kind)
                _add_states(trials, structure, counts)
        if trials.best() is before:
            break
        _change_structure(trials)


def _rivals(trials: Trials, structure: Structure) -> Iterator[Structure]:
    """A structure, and those in which states must do the work of its clustering or its noise.

    A power law's tail passes for slow regimes, so they may pay only beside the simpler kernel.
    """
    yield structure
    choices = trials.choices
    simpler = choices.excitations[: choices.excitations.index(structure.excitation) + 1]
    for excitation in simpler[::-1]:
        for overdispersion in choices.overdispersions:
            if excitation is None or overdispersion == structure.overdispersion:
                yield structure._replace(excitation=excitation, overdispersion=overdispersion)


def _add_states(trials: Trials, structure: Structure, counts: Sequence[int]) -> None:
    last, lowest, n_failures = None, float("inf"), 0
    for n_states in counts:
        trial = trials.done.get((structure, 1)) if n_states == 1 else None
        if (trial := trial or trials.searched(structure, n_states, last)) is None:
            continue
        n_failures = 0 if trial.score < lowest else n_failures + 1
        lowest = min(lowest, trial.score)
        patience = 1 if trials.data.rows.n_used > LONG and n_states > 2 else _PATIENCE
        if n_failures >= patience or (last is not None and not _is_promising(trials, last, trial)):
            return
        last = trial


def _is_promising(trials: Trials, last: Trial, trial: Trial) -> bool:
    """Whether one more state could win, by its score or by fitting so well that BIC is its score.

    Each state gains less than the one before.
    """
    lowest_bic = min(other.bic for other in trials.all())
    return (
        trial.score - 1.5 * (last.score - trial.score) < trials.best().score
        or trial.bic - (last.bic - trial.bic) < lowest_bic
    )


def _change_structure(trials: Trials) -> None:
    """Change one thing at a time in the best model, for as long as that pays."""
    before = None
    while before is not trials.best():
        before = trials.best()
        for name, values in trials.choices.options():
            here = trials.best()
            place = values.index(getattr(here.structure, name))
            _follow(trials, here, name, values[place + 1 :], _PATIENCE)
            if here is trials.best():
                _follow(trials, here, name, values[:place][::-1], 1)
            _follow(trials, trials.best(), name, values[:1], 1)


def _follow(trials: Trials, trial: Trial, name: str, values: Sequence[Any], patience: int) -> None:
    n_failures = 0
    for value in values:
        structure = trials.choices.simplified(trial.structure._replace(**{name: value}))
        if not trials.is_plausible(structure):
            return
        trial = trials.changed(trial, structure) or trial
        n_failures = 0 if trial is trials.best() else n_failures + 1
        if n_failures == patience:
            return
