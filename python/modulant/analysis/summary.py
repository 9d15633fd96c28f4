"""A fitted model in plain terms, for a terminal or a notebook."""

from dataclasses import dataclass
from html import escape

import pandas as pd


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or let a notebook show it.

    Attributes
    ----------
    title : str
    facts : dict of str to str
    tables : dict of str to pandas.DataFrame
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        parts = ["\n".join([self.title, *(f"{k:<{width}}  {v}" for k, v in self.facts.items())])]
        for name, table in self.tables.items():
            table = table.rename(columns=_printable)
            parts.append(f"{_printable(name)}\n{table.to_string(float_format=_number)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [
            f"<h3>{escape(self.title)}</h3>",
            pd.Series(self.facts).to_frame().to_html(header=False),
        ]
        for name, table in self.tables.items():
            parts += [f"<h4>{escape(name)}</h4>", table.to_html(float_format=_number)]
        return "\n".join(parts)


def _number(value: float) -> str:
    return f"{value:.4g}"


def _printable(label: object) -> str:
    """The caller's text, without the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))
