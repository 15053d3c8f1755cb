"""Turns files, data frames, records and yfinance chains into tables."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...errors import AdditiveError
from .columns import Table
from .delimited import parse_table
from .files import name_of, read_text


def tables_of(source: Any) -> Iterator[Table]:
    """Yield the tables in anything that `readQuotes` takes."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        yield parse_table(read_text(source), name_of(source))
    elif hasattr(source, "columns") and hasattr(source, "itertuples"):
        named = any(name is not None and name not in source.columns for name in source.index.names)
        frame = source.reset_index() if named else source
        yield _in_memory(list(frame.columns), list(frame.itertuples(index=False, name=None)))
    elif hasattr(source, "calls") and hasattr(source, "puts"):
        yield from _yfinance(source)
    elif isinstance(source, Mapping) and source.keys() == {"calls", "puts"}:
        for kind, part in source.items():
            for table in tables_of(part):
                table.name, sign = f"the {kind}", 1 if kind == "calls" else -1
                table.sides = {own or sign: side for own, side in table.sides.items()}
                yield table
    elif names := getattr(getattr(source, "dtype", None), "names", None):  # a NumPy record array
        yield from tables_of({name: source[name] for name in names})
    elif isinstance(source, Mapping):
        lengths = {n: len(c) if hasattr(c, "__len__") else None for n, c in source.items()}
        if len(set(lengths.values())) != 1 or None in lengths.values():
            raise AdditiveError(f"the columns have lengths {lengths}; give each one cell a quote")
        yield _in_memory(list(source), list(zip(*source.values(), strict=True)))
    elif isinstance(source, list | tuple) and source and all(map(_is_record, source)):
        names = list({name: None for record in source for name in record})
        yield _in_memory(names, [[record.get(name) for name in names] for record in source])
    elif isinstance(source, Iterator):
        yield from tables_of(list(source))
    elif isinstance(source, list | tuple):
        for part in source:
            yield from tables_of(part)
    else:
        raise TypeError(
            f"cannot read quotes from a {type(source).__name__}; pass a path, an open file, a "
            "DataFrame, a dict of columns, a yfinance chain, a list of those, or a Black surface"
        )


def _is_record(item: object) -> bool:
    return isinstance(item, Mapping) and all(
        isinstance(cell, str) or not hasattr(cell, "__len__") for cell in item.values()
    )


def _in_memory(names: list[object], rows: Sequence[Sequence[object]]) -> Table:
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in names]
    return Table("the table", header, list(enumerate(rows, 1)))


def _yfinance(chain: Any) -> Iterator[Table]:
    underlying = getattr(chain, "underlying", None) or {}
    known = {"spot": underlying.get("regularMarketPrice")}
    if seconds := underlying.get("regularMarketTime"):
        known["date"] = int(seconds + underlying.get("gmtOffSetMilliseconds", 0) / 1000)
    for name, frame in (("the calls", chain.calls), ("the puts", chain.puts)):
        for table in tables_of(frame) if frame is not None and len(frame) else ():
            table.name, table.known = name, known
            yield table
