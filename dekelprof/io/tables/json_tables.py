"""Tables in JSON: a list of records, a mapping of columns, or those under any keys."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from .numerals import to_numbers
from .sheet import Column, Sheet


def _column(heading: str, values: list[Any]) -> Column:
    cells = ["" if value is None else str(value) for value in values]
    return Column(
        heading, cells, None, partial(to_numbers, cells, range(1, len(cells) + 1), {"."}, heading)
    )


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _sheets(node: Any, name: str) -> Iterator[Sheet]:
    if isinstance(node, list) and node and all(isinstance(row, dict) for row in node):
        if all(_is_flat(row.values()) for row in node):
            keys = dict.fromkeys(key for row in node for key in row)
            yield Sheet([_column(key, [row.get(key) for row in node]) for key in keys], name=name)
        else:
            for index, row in enumerate(node):
                yield from _sheets(row, str(row.get("name", index)))
    elif isinstance(node, dict):
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):  # pandas's
            rows = [dict(zip(map(str, node["columns"]), row, strict=True)) for row in node["data"]]
            yield from _sheets(rows, name)
            return
        by_row = {k: list(v.values()) for k, v in node.items() if isinstance(v, dict) and "0" in v}
        lists = {
            k: v for k, v in (node | by_row).items() if isinstance(v, list) and v and _is_flat(v)
        }
        if len(lists) > 1:
            yield Sheet(
                [_column(*item) for item in lists.items()], name=str(node.get("name", name))
            )
        for key in (key for key in node if key not in lists):
            yield from _sheets(node[key], key)


def json_sheets(text: str) -> list[Sheet]:
    """The tables in JSON, or in lines of it."""
    try:
        try:
            tree = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            tree = [json.loads(line) for line in text.splitlines() if line.strip()]
        sheets = list(_sheets(tree, ""))
    except (json.JSONDecodeError, RecursionError, TypeError) as error:
        raise ValueError(f"the file is damaged JSON: {error}") from None
    if not sheets:
        raise ValueError("the JSON holds neither a list of records nor named columns")
    return sheets
