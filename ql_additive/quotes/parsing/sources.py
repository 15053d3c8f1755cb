"""Turns files, data frames, records and yfinance chains into tables."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ...errors import AdditiveError
from .delimited import parse_table
from .files import name_of, read_text
from .matrix import is_axis_label
from .table import QuoteTable


def tables_of(source: Any, mapping: Mapping[str, str]) -> Iterator[QuoteTable]:
    """Yield the tables in anything that `readQuotes` takes.

    The libraries of data frames are recognised by their methods, and never imported.
    """
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        yield parse_table(read_text(source), name_of(source), mapping)
    elif hasattr(source, "itertuples"):  # pandas
        named = any(name is not None and name not in source.columns for name in source.index.names)
        if named or all(map(is_axis_label, source.columns)):
            source = source.reset_index()
        yield _in_memory(source.columns, source.itertuples(index=False, name=None), mapping)
    elif hasattr(source, "collect"):  # a lazy frame of polars
        yield from tables_of(source.collect(), mapping)
    elif hasattr(source, "iter_rows"):  # polars
        yield _in_memory(source.columns, source.iter_rows(), mapping)
    elif hasattr(source, "to_pydict"):  # pyarrow
        columns = (column.to_pylist() for column in source.columns)
        yield _in_memory(source.schema.names, zip(*columns, strict=True), mapping)
    elif hasattr(source, "calls") and hasattr(source, "puts"):
        yield from _yfinance(source, mapping)
    elif isinstance(source, Mapping) and source.keys() == {"calls", "puts"}:
        for kind, part in source.items():
            for table in tables_of(part, mapping):
                table.name, sign = f"the {kind}", 1 if kind == "calls" else -1
                table.sides = {own or sign: side for own, side in table.sides.items()}
                yield table
    elif isinstance(source, Mapping) and {"jsonrpc", "result"} <= source.keys():  # a whole reply
        yield from tables_of(source["result"], mapping)
    elif names := getattr(getattr(source, "dtype", None), "names", None):  # a NumPy record array
        yield from tables_of({name: source[name] for name in names}, mapping)
    elif isinstance(source, Mapping):
        lengths = {n: len(c) if hasattr(c, "__len__") else None for n, c in source.items()}
        if len(set(lengths.values())) != 1 or None in lengths.values():
            raise AdditiveError(f"the columns have lengths {lengths}; give each one cell a quote")
        yield _in_memory(source, zip(*source.values(), strict=True), mapping)
    elif isinstance(source, list | tuple) and source and all(map(_is_record, source)):
        names = list({name: None for record in source for name in record})
        yield _in_memory(names, ([*map(record.get, names)] for record in source), mapping)
    elif isinstance(source, Iterator):
        yield from tables_of(list(source), mapping)
    elif isinstance(source, list | tuple):
        for part in source:
            yield from tables_of(part, mapping)
    else:
        raise TypeError(
            f"cannot read quotes from a {type(source).__name__}; pass a path, an open file, a "
            "table of pandas, polars or pyarrow, a dict of columns, a yfinance chain, a list of "
            "those, or a Black surface"
        )


def _is_record(item: object) -> bool:
    """Whether an item is one row. Some of its cells may be nested, as an order book is."""
    return isinstance(item, Mapping) and any(
        isinstance(cell, str) or not hasattr(cell, "__len__") for cell in item.values()
    )


def _in_memory(
    names: Iterable[object], rows: Iterable[Sequence[object]], mapping: Mapping[str, str]
) -> QuoteTable:
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in names]
    return QuoteTable("the table", header, list(enumerate(rows, 1)), mapping)


def _yfinance(chain: Any, mapping: Mapping[str, str]) -> Iterator[QuoteTable]:
    underlying = getattr(chain, "underlying", None) or {}
    known = {"spot": underlying.get("regularMarketPrice")}
    if seconds := underlying.get("regularMarketTime"):
        known["date"] = int(seconds + underlying.get("gmtOffSetMilliseconds", 0) / 1000)
    for name, frame in (("the calls", chain.calls), ("the puts", chain.puts)):
        for table in tables_of(frame, mapping) if frame is not None and len(frame) else ():
            table.name, table.known = name, known
            yield table
