"""Reading a saved model, and checking all of it."""

import json
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modulant.data._remedies import quote
from modulant.data.clock import Clock, parse_duration
from modulant.data.parameters import check_distribution, check_generator, check_rates, check_shaped
from modulant.estimators._marks import flatten, known_families
from modulant.estimators.gap_hmm import GapHMMEstimator
from modulant.estimators.mmis import MMISEstimator
from modulant.estimators.mmpp import MMPPEstimator
from modulant.estimators.mmpp_counts import MMPPCountEstimator
from modulant.estimators.step_poisson import StepPoissonEstimator
from modulant.marks import Exponential, Family, LogNormal, MultivariateNormal
from modulant.saving import FORMAT, LARGEST_FILE, VERSION
from modulant.saving._families import OwnFamilyError, decode_family, decode_marks
from modulant.saving._values import decode

_CHAIN = ("rates", "initial", "stationary", "n_parameters")
_REQUIRED: dict[type, tuple[str, ...]] = {
    MMPPEstimator: (*_CHAIN, "generator", "resolution", "marks"),
    MMPPCountEstimator: (*_CHAIN, "generator", "interval"),
    MMISEstimator: (*_CHAIN, "generator", "interval", "departure_rate"),
    GapHMMEstimator: (*_CHAIN, "transition_matrix", "emission", "resolution"),
    StepPoissonEstimator: ("rates", "n_parameters", "cuts", "start", "resolution"),
}
# What only a fit leaves, and `from_parameters` does not.
_OPTIONAL = (
    *("log_likelihood", "history", "n_iter", "converged", "n_features_in", "feature_names_in"),
)
_ORIGINS = {"number": int, "datetime": pd.Timestamp, "timedelta": pd.Timedelta}


def load(path: str | os.PathLike[str], *, marks: Mapping[Any, Family] | None = None) -> Any:
    """Read a model that `save` wrote. Nothing in the file is run or imported.

    Parameters
    ----------
    path : str or path
    marks : dict, optional
        ``{column: family}`` for each mark whose family is your own. The file gives its fitted
        parameters, and the instance all else.

    Returns
    -------
    estimator
        Fitted, and with the same predictions as the one that was saved.

    Raises
    ------
    ValueError
        If the file is not a model, is truncated or damaged, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> model = MMPPEstimator.from_parameters(rates=[2, 15], generator=[[-1, 1], [2, -2]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.json")
    ...     load(f"{folder}/model.json").rates_
    array([ 2., 15.])
    """
    name = quote(path, 200)
    document = _read_document(Path(path).expanduser(), name)
    try:
        return _restore(document, marks or {})
    except OwnFamilyError:
        raise
    except KeyError as error:
        raise ValueError(f"{name} is damaged: it lacks {error}") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from error


def _read_document(path: Path, name: str) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE)
    foreign = f"{name} is not a model that modulant saved"
    try:
        document = json.loads(content, parse_constant=_refuse_number, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() not in content[:200]:
            why = "it is empty" if not content.strip() else "it is not JSON of that format"
            raise ValueError(f"{foreign}: {why}") from error
        raise ValueError(f"{name} is truncated or damaged: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{foreign}: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its version is {quote(version)}")
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, which is newer than the {VERSION} that this "
            "modulant reads; upgrade modulant"
        )
    return document


def _refuse_number(text: str) -> float:
    raise ValueError(f"it holds {text}, which is not a finite number")


def _finite(text: str) -> float:
    return value if np.isfinite(value := float(text)) else _refuse_number(text)


def _restore(document: dict[str, Any], own: Mapping[Any, Family]) -> Any:
    cls = next((cls for cls in _REQUIRED if cls.__name__ == document["estimator"]), None)
    if cls is None:
        raise ValueError(f"this modulant has no estimator {quote(document['estimator'])}")
    model, fitted = _construct(cls, document["parameters"], own), document["fitted"]
    model._clock = _read_clock(document["clock"])
    d = len(check_rates(fitted["rates"]))
    if model.n_states not in ("auto", d):
        raise ValueError(f"n_states is {model.n_states}, but there are {d} rates")
    if hasattr(model, "transitions"):
        model._allowed(d, check=False)
    shapes = _varying_shapes(model, d, fitted)
    names = [*_REQUIRED[cls], *shapes, *(name for name in _OPTIONAL if name in fitted)]
    if unknown := set(fitted) - set(names):
        raise ValueError(f"this {cls.__name__} has no use for {quote(min(unknown))}")
    for name in names:
        if name == "marks":
            value: Any = _read_marks(fitted[name], model, d, own)
        elif name == "emission":
            value = _read_emission(fitted[name], model, d)
        else:
            value = _read_attribute(name, decode(fitted[name]), d, shapes)
        setattr(model, f"_{name}" if name in ("cuts", "start") else f"{name}_", value)
    if "cuts" in names:
        model.change_points_ = model._clock.stamps(model._cuts)
    if "feature_names_in" in names and len(fitted["feature_names_in"]) != fitted["n_features_in"]:
        raise ValueError("feature_names_in must hold n_features_in names")
    return model


def _construct(cls: type, entries: dict[str, Any], own: Mapping[Any, Family]) -> Any:
    model = cls()
    if unknown := set(entries) - set(model.get_params()):
        raise ValueError(f"{cls.__name__} has no parameter {quote(min(unknown))}")
    for name, entry in entries.items():
        is_marks = name == "marks" and entry is not None
        setattr(model, name, decode_marks(entry, own) if is_marks else decode(entry))
    model._validate_params()
    model._keep_old_durations()
    if model.time_unit is not None:
        parse_duration(model.time_unit, "time_unit")
    for name in ("max_gap", "resolution", "interval", "width"):
        if (value := getattr(model, name, None)) not in (None, "auto"):
            Clock(unit=pd.Timedelta(1, "s")).duration(value, name)
    return model


def _read_clock(entries: dict[str, Any]) -> Clock:
    kind, origin, unit = (decode(entries[name]) for name in ("kind", "origin", "unit"))
    has_unit = isinstance(unit, pd.Timedelta) and unit > pd.Timedelta(0)
    if not isinstance(origin, _ORIGINS.get(kind, ())):
        raise ValueError("the clock's origin does not suit its kind")
    if not (has_unit or (unit is None and kind == "number")):
        raise ValueError("the clock's unit must be a positive duration")
    return Clock(kind, origin, unit)


def _varying_shapes(model: Any, d: int, fitted: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """The profile and the coefficients that the parameters call for."""
    if not hasattr(model, "period"):
        return {}
    n_slots = 0 if model.period is None else model.period_slots or len(fitted["profile"]) or 1
    return {name: shape for name, shape in model._shapes(d, n_slots).items() if 0 not in shape}


def _read_attribute(name: str, value: Any, d: int, shapes: dict[str, tuple[int, ...]]) -> Any:
    """The value exactly as it was written, if it is a valid one."""
    if name == "feature_names_in":
        _require(isinstance(value, list) and all(isinstance(v, str) for v in value), name, "names")
        return np.array(value, dtype=object)
    if name == "converged":
        _require(isinstance(value, bool), name, "true or false")
        return value
    if name in ("n_parameters", "n_iter", "n_features_in"):
        _require(type(value) is int and value >= 0, name, "a whole number")
        return value
    if name in ("log_likelihood", "start", "resolution", "departure_rate", "interval"):
        _require(isinstance(value, Real) and not isinstance(value, bool), name, "a number")
        _require(name == "log_likelihood" or np.isfinite(value), name, "finite")
        _require(name in ("log_likelihood", "start") or value >= 0, name, "0 or more")
        _require(name != "interval" or value > 0, name, "positive")
        return float(value)
    if name == "history":
        _require(np.ndim(value) == 1, name, "a list of numbers")
        return np.array(value, dtype=float)
    square = dict.fromkeys(["generator", "transition_matrix"], (d, d))
    array = check_shaped(value, name, (square | shapes | {"cuts": (d - 1,)}).get(name, (d,)))
    if name == "generator":
        check_generator(array)
    elif name in ("initial", "stationary", "transition_matrix"):
        for row in np.atleast_2d(array):
            check_distribution(row, name)
    _require(name != "profile" or (array >= 0).all(), name, "0 or more")
    _require(name != "cuts" or (np.diff(array) > 0).all(), name, "rising")
    return array


def _read_marks(entries: Any, model: Any, d: int, own: Mapping[Any, Family]) -> dict[Any, Family]:
    families = known_families(decode_marks(entries, own), d)
    if list(families) != list(model.marks or ()):
        raise ValueError("the fitted marks are not those of the parameter marks")
    for key, family in families.items():
        if isinstance(family, MultivariateNormal) and family.mean_.shape[1] != len(flatten(key)):
            raise ValueError(f"the mean of mark {key!r} must have a value for each of its columns")
    return families


def _read_emission(entry: Any, model: Any, d: int) -> Family:
    family = known_families({"gap": decode_family(entry)}, d)["gap"]
    expected = Exponential if model.emission == "exponential" else LogNormal
    _require(type(family) is expected, "the fitted emission", model.emission)
    return family


def _require(holds: Any, name: str, need: str) -> None:
    if not holds:
        raise ValueError(f"{name} must be {need}")
