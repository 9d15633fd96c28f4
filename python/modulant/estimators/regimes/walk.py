"""Which models a search tries: in turns, changes of structure and ladders of state counts."""

from collections.abc import Iterator, Sequence

from modulant.estimators.regimes.structures import Structure
from modulant.estimators.regimes.trials import Trial, Trials

_ROUNDS, _PATIENCE = 3, 2  # a ladder ends after so many rungs in a row that do not pay


def walk(trials: Trials, counts: Sequence[int]) -> Trial:
    """The best model that was found."""
    first = trials.choices.first()
    if not any(trials.searched(first, n_states, None) for n_states in counts):
        raise trials.errors[-1]
    climbed: set[Structure] = set()
    _change_structure(trials)
    for _ in range(_ROUNDS):
        before = trials.best()
        for structure in _rivals(trials, before.structure):
            # Another number of harmonics does not change which regimes there are.
            kind = structure._replace(daily=bool(structure.daily), weekly=bool(structure.weekly))
            if kind not in climbed:
                climbed.add(kind)
                _add_states(trials, structure, counts)
        if trials.best() is before:
            break
        _change_structure(trials)
    return trials.best()


def _rivals(trials: Trials, structure: Structure) -> Iterator[Structure]:
    """A structure, and those in which states must do the work of its clustering or its noise."""
    yield structure
    choices = trials.choices
    for excitation in dict.fromkeys([structure.excitation, choices.excitations[0]]):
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
        if last is not None:
            # Each state gains less than the one before, so the rest will hardly gain twice as much.
            floor = min(trial.bic, trial.score)
            gain = min(last.bic, last.score) - floor
            if n_failures == _PATIENCE or gain <= 0 or floor - 2 * gain > trials.best().score:
                return
        last = trial


def _change_structure(trials: Trials) -> None:
    """Change one thing at a time in the best model, for as long as that pays."""
    before = None
    while before is not trials.best():
        before = trials.best()
        for name, values in trials.choices.options():
            here = trials.best()
            place = values.index(getattr(here.structure, name))
            for way in (values[place + 1 :], values[:place][::-1]):
                _follow(trials, here, name, way)
            trials.changed(trials.best(), trials.best().structure._replace(**{name: values[0]}))


def _follow(trials: Trials, trial: Trial, name: str, values: Sequence[object]) -> None:
    n_failures = 0
    for value in values:
        structure = trial.structure._replace(**{name: value})  # type: ignore[arg-type]
        trial = trials.changed(trial, structure) or trial
        n_failures = 0 if trial is trials.best() else n_failures + 1
        if n_failures == _PATIENCE:
            return
