"""Print what `pip install ".[test]"` would install beside modulant, which needs no build."""

from collections.abc import Iterator
from pathlib import Path

import tomli

PROJECT = tomli.loads(Path("pyproject.toml").read_text("utf-8"))["project"]


def requirements(extra: str) -> Iterator[str]:
    for line in PROJECT["optional-dependencies"][extra]:
        if line.startswith("modulant["):
            for name in line.removeprefix("modulant[").removesuffix("]").split(","):
                yield from requirements(name.strip())
        else:
            yield line


print(*PROJECT["dependencies"], *requirements("test"), sep="\n")
