"""The modules that older pickles name. Each stands in for classes that now live elsewhere."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# By old module and old name: the module and the name of today.
_MOVED = {
    "_paths": {"Jumps": "sampling.jumps.Jumps"},
    "_points": {"StateSpaceProcess": "engine._points.StateSpaceProcess"},
    "estimators._stream": {
        "Stream": "estimators.stream.Stream",
        "_Memory": "estimators.stream.Memory",
    },
    "likelihoods.parameters": {"Parameters": "saving.old_names.Unused"},
    "search": {"StateCountSearch": "estimators.search.StateCountSearch"},
}


class Unused:
    """A stream's copy of its parameters, which it now takes from its estimator."""

    def __new__(cls, *fields: Any) -> "Unused":
        return super().__new__(cls)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        moved = _MOVED[self.__name__.removeprefix("modulant.")]
        if name not in moved:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, new_name = moved[name].rpartition(".")
        return getattr(import_module(f"modulant.{module}"), new_name)


def register_old_modules() -> None:
    for name in _MOVED:
        sys.modules.setdefault(f"modulant.{name}", _OldModule(f"modulant.{name}"))
