"""JSON Schemas for our records, in the plain subset that log viewers read.

msgspec's own schemas use `$ref` and `anyOf`, which a viewer need not resolve.
"""

from typing import Any

from msgspec import inspect

_SCALARS = {
    inspect.BoolType: "boolean",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
    inspect.StrType: "string",
    inspect.BytesType: "string",  # In base64.
    inspect.EnumType: "string",
}


def plain_schema(record_type: type) -> dict[str, Any]:
    return {"title": record_type.__name__, **_schema(inspect.type_info(record_type))}


def _schema(kind: inspect.Type) -> dict[str, Any]:
    if isinstance(kind, inspect.StructType):
        tag = {kind.tag_field: {"type": "string"}} if kind.tag_field else {}
        fields = {field.encode_name: _schema(field.type) for field in kind.fields}
        return {"type": "object", "properties": tag | fields}
    if isinstance(kind, inspect.CollectionType):
        return {"type": "array", "items": _schema(kind.item_type)}
    if isinstance(kind, inspect.TupleType):  # Ours hold one type.
        return {"type": "array", "items": _schema(kind.item_types[0])}
    if isinstance(kind, inspect.UnionType):
        return _merged([_schema(one) for one in kind.types if one != inspect.NoneType()])
    return {"type": _SCALARS[type(kind)]}


def _merged(members: list[dict[str, Any]]) -> dict[str, Any]:
    """An optional field is described as if present, and tagged records by all their fields."""
    if len(members) == 1:
        return members[0]
    fields = {name: field for member in members for name, field in member["properties"].items()}
    return {"type": "object", "properties": fields}
