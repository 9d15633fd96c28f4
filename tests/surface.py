"""The public surface. Run this file to rebuild docs/api.md and to extend public_surface.txt."""

import argparse
import dataclasses
import inspect
import re
import textwrap
from importlib import import_module
from itertools import groupby
from pathlib import Path

from modulant.analysis.checks import GoodnessOfFit
from modulant.analysis.summary import Summary
from modulant.cli.parser import build_parser
from modulant.estimators.search_base import Search
from modulant.estimators.stream import Stream

LIST = Path(__file__).with_name("public_surface.txt")
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ["modulant"] + [
    f"modulant.{name}" for name in ("convert", "marks", "bayes", "plot", "simulate", "distributed")
]
RESULTS = [GoodnessOfFit, Stream, Summary]  # returned by methods, and never imported

PREFACE = """\
# API reference

This page is built from the docstrings by `python tests/surface.py`.

What it lists is public, and keeps working in later releases. So do the [command's](command-line.md)
flags and the [model file](file-format.md). Nothing else is: no package that is not named here, nor
any name that starts with an underscore. Estimators also have scikit-learn's own methods, such as
`get_params`. `modulant.instruction_set` is the name of the kernels in use.
"""


def exported():
    """Each public class and function, with its name."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value
    for kind in RESULTS:
        yield kind.__name__, kind


def members(value):
    """A class's methods and properties, but for scikit-learn's."""
    for name in dir(value) if inspect.isclass(value) else ():
        if name.startswith(("_", "set_")):
            continue
        owner = next(base for base in value.__mro__ if name in vars(base))
        member = getattr(value, name)
        if hasattr(vars(owner)[name], "check") and not _is_offered(value, name):
            continue
        if owner.__module__.startswith("modulant") and (
            callable(member) or isinstance(member, property)
        ):
            yield name, member


def _is_offered(kind, name):
    """Some methods are only for the estimators that can answer them."""
    return issubclass(kind, Search) or hasattr(kind(), name)


def parameters(value):
    if not callable(value) or value in RESULTS:
        return []
    found = inspect.signature(value).parameters.values()
    return [p.replace(annotation=p.empty) for p in found if p.name != "self"]


def promises():
    """A line for each name, argument, field and flag, so that an addition changes no line."""
    for module in MODULES:
        yield from (f"{module}.{name}" for name in import_module(module).__all__)
    for name, value in exported():
        yield from _arguments(name, value)
        yield from (f"{name}.{attribute}" for attribute in _fitted(value))
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        for own, member in members(value):
            yield f"{name}.{own}"
            yield from _arguments(f"{name}.{own}", member)
    yield from _flags("modulant", build_parser())


def _arguments(name, value):
    for place, p in enumerate(parameters(value)):
        yield f"{name}({place}: {p})" if p.kind == p.POSITIONAL_OR_KEYWORD else f"{name}({p})"


def _fitted(value):
    """The fitted attributes that a docstring lists."""
    heads = re.findall(r"^((?:\w+_, )*\w+_) :", inspect.getdoc(value), flags=re.MULTILINE)
    return [name for head in heads for name in head.split(", ")]


def _flags(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _flags(f"{command} {name}", inner)
            continue
        for flag in action.option_strings or [action.metavar]:
            yield f"$ {command} {flag}"
            yield from (f"$ {command} {flag} {choice}" for choice in action.choices or ())


def reference():
    parts, homes = [PREFACE], {}
    rows = ["| in | |", "| --- | --- |"]
    for module, items in groupby(_in_order(), key=lambda item: item[0].rpartition(".")[0]):
        links = ", ".join(f"[`{value.__name__}`](#{_anchor(name)})" for name, value in items)
        rows.append(f"| {f'`{module}`' if module else 'results'} | {links} |")
    parts.append("\n".join(rows) + "\n")
    for name, value in _in_order():
        parts += [f"## {name}\n", _entry(name.rpartition(".")[2], value)]
        shared = {}
        for own, member in members(value):
            text = _entry(own, member)
            if (home := homes.setdefault(text, name)) == name:
                parts += [f"### {name.rpartition('.')[2]}.{own}\n", text]
            else:
                shared.setdefault(home, []).append(f"`{own}`")
        for home, names in shared.items():
            parts.append(f"As in [`{home}`](#{_anchor(home)}): {', '.join(names)}.\n")
    return "\n".join(parts)


def _in_order():
    """The classes that others refer to come first in their modules."""
    leaders = ("MMPPEstimator", "Family", "BayesianMMPP")
    modules = [*MODULES, ""]

    def place(item):
        module, _, name = item[0].rpartition(".")
        return modules.index(module), name not in leaders

    return sorted(exported(), key=place)


def _anchor(name):
    return name.lower().replace(".", "")


def _entry(name, value):
    if callable(value) and value not in RESULTS:
        name += str(inspect.Signature(parameters(value)))
    head = textwrap.fill(name, 100, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{head}\n```\n\n{_markdown(inspect.getdoc(value) or '')}".rstrip() + "\n"


def _markdown(docstring):
    """Numpydoc's sections as lists, and its examples as they stand."""
    prose, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [prose.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
            continue
        items = []
        for item in re.split(r"\n(?=\S)", body.strip()):
            head, _, text = item.partition("\n")
            items.append(f"- `{head}`" + (f": {' '.join(text.split())}" if text.strip() else ""))
        parts += [f"**{title}**", "\n".join(items)]
    return "\n\n".join(parts)


def promised():
    return set(LIST.read_text("utf-8").splitlines())


if __name__ == "__main__":
    LIST.write_text("\n".join(sorted(promised() | set(promises()))) + "\n", "utf-8")
    REFERENCE.write_text(reference(), "utf-8")
