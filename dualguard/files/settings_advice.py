"""What is wrong in a settings file, in the words of someone who is editing it."""

import difflib
import re
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import inspect

_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}
_BOUNDS = {
    ">=": " of {:g} or more",
    ">": " above {:g}",
    "<=": " of at most {:g}",
    "<": " under {:g}",
}


def explain(message: str, record_type: type) -> str:
    """`message` is msgspec's, for a document that is not a `record_type`."""
    problem, _, place = message.partition(" - at `$")
    place = place.strip(".`")
    prefix = f"{place}." if place else ""
    if unknown := re.fullmatch("Object contains unknown field `(.*)`", problem, re.DOTALL):
        advice = _advise(unknown[1], _bare(place), record_type)
        return f"unknown key {prefix + unknown[1]!r}. {advice}"
    if missing := re.fullmatch("Object missing required field `(.*)`", problem):
        return f"the key {prefix + missing[1]!r} is missing. Add it."
    if wrong := re.fullmatch("Invalid (?:enum )?value (.*)", problem, re.DOTALL):
        choices = (key.choices for key in _keys_of(record_type) if key.place == _bare(place))
        return f"{place} cannot be {wrong[1]}. Write {' or '.join(map(repr, sum(choices, ())))}."
    if place.endswith("]") and re.fullmatch("Expected `array`, got `(int|float)`", problem):
        return f"{_bare(place)}: expected a list of lists. Write even one as [[1, 2]]."
    problem = re.sub(r"`(\w+)( \| null)?`", lambda m: _TYPE_WORDS.get(m[1], m[0]), problem)
    problem = problem.replace("Expected", "expected")
    problem = re.sub(
        r" ([<>]=?) ([-\d.e+]+)$", lambda m: _BOUNDS[m[1]].format(float(m[2])), problem
    )
    return f"{place}: {problem}." if place else f"{problem}."


def _bare(place: str) -> str:
    return re.sub(r"\[\d+\]", "", place)


def _advise(name: str, table: str, record_type: type) -> str:
    known = list(dict.fromkeys((key.table, key.name) for key in _keys_of(record_type)))
    here = [other for owner, other in known if owner == table]
    homes = [owner for owner, other in known if other == name and owner != table]
    if homes:
        return f"It belongs {f'under [{homes[0]}]' if homes[0] else 'above the first [table]'}."
    near = difflib.get_close_matches(name.lower(), [other for other in here if other != name], n=1)
    return f"Did you mean {near[0]!r}?" if near else f"The keys here are {', '.join(here)}."


class _Key(NamedTuple):
    table: str
    name: str
    choices: tuple[object, ...]  # If it may have only certain values.

    @property
    def place(self) -> str:
        return f"{self.table}.{self.name}".lstrip(".")


def _keys_of(record_type: type) -> Iterator[_Key]:
    return _keys(inspect.type_info(record_type), "")


def _keys(kind: inspect.Type, table: str) -> Iterator[_Key]:
    """Every key that a type allows."""
    if isinstance(kind, inspect.StructType):
        if kind.tag_field:
            yield _Key(table, kind.tag_field, (kind.tag,))
        for entry in kind.fields:
            members = getattr(entry.type, "types", [entry.type])
            choices = (one.values for one in members if isinstance(one, inspect.LiteralType))
            key = _Key(table, entry.encode_name, sum(choices, ()))
            yield key
            yield from _keys(entry.type, key.place)
    elif isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _keys(member, table)
    elif isinstance(kind, inspect.CollectionType):
        yield from _keys(kind.item_type, table)
