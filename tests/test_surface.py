"""What is public stays, and the reference tells of it."""

import inspect
from collections import defaultdict

import surface

REBUILD = "run `python tests/surface.py`"


def test_no_promise_is_broken():
    assert sorted(surface.promised() - set(surface.promises())) == []


def test_nothing_is_public_by_accident():
    assert sorted(set(surface.promises()) - surface.promised()) == [], f"if it is meant, {REBUILD}"


def test_the_reference_is_current():
    is_current = surface.REFERENCE.read_text("utf-8") == surface.reference()
    assert is_current, REBUILD


def test_every_class_function_and_method_has_a_docstring():
    for name, value in surface.exported():
        assert value.__doc__, name
        for own, member in surface.members(value):
            assert inspect.getdoc(member), f"{name}.{own}"


def test_shared_options_are_keywords_with_one_default():
    shared = {"group", "level", "max_gap", "n_jobs", "random_state", "resolution", "time_unit"}
    defaults = defaultdict(set)
    for name, value in surface.exported():
        for own, member in [("", value), *surface.members(value)]:
            for p in surface.parameters(member):
                if p.name in shared:
                    assert p.kind == p.KEYWORD_ONLY, f"{name}.{own}: {p}"
                    defaults[p.name].add(p.default)
    assert {name: len(values) for name, values in defaults.items()} == dict.fromkeys(shared, 1)
