"""The XML format of IEEE 1516.2, in its editions of 2000, 2010 and 2025."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from testbed.rti.fom import model as m
from testbed.rti.fom import xml
from testbed.rti.fom.xml import Element


class _Tree(NamedTuple):
    section: str
    tag: str
    root: str
    kind: str
    member: str


_OBJECTS = _Tree("objects", "objectClass", m.OBJECT_ROOT, "object class", "attribute")
_INTERACTIONS = _Tree(
    "interactions", "interactionClass", m.INTERACTION_ROOT, "interaction class", "parameter"
)
_ROUTING = ("order", "transportation", "dimensions")
_ORDERS: dict[str, m.Order] = {"receive": "receive", "timestamp": "timestamp"}


def read(text: str, path: Path) -> m.ObjectModel:
    root = xml.parse(text, path)
    if root.tag != "objectModel":
        raise root.error(f"expected <objectModel>, found <{root.tag}>. Is it the right file?")
    root.check_spelling("objects", "interactions", "dimensions", "dataTypes")
    for section in root.all("dimensions"):
        section.check_spelling("dimension")
    edition = re.search(r"IEEE1516-(20\w\w)", root.namespace)
    by_layout = "2000" if "name" in root.attributes or "DTDversion" in root.attributes else "2010"
    model = m.ObjectModel(formats={str(path): f"1516-{edition[1] if edition else by_layout}"})

    for tree, classes in ((_OBJECTS, model.objects), (_INTERACTIONS, model.interactions)):
        for section in root.all(tree.section):
            _refuse_strays(section, tree)
            for top in section.all(tree.tag):
                if _name(top) != tree.root:
                    raise top.error(f"the topmost {tree.kind} must be {tree.root}. Add it above.")
                _read_class(model, classes, tree, top, tree.root)
    for element in root.all("dimensions", "dimension"):
        element.check_spelling("name", "upperBound")
        bound = _given(element, "upperBound")
        dimension = m.Dimension(_integer(element, bound) if bound else None)
        model.declare(model.dimensions, "dimension", _name(element), dimension, element.origin)
    for table in (table for section in root.all("dataTypes") for table in section.children):
        _read_data_types(model, table)
    return model


def _read_data_types(model: m.ObjectModel, table: Element) -> None:
    table.check_spelling(*_DATA_TYPES)
    for element in table.children:
        if reader := _DATA_TYPES.get(element.tag):
            data_type = reader(element)
            model.declare(model.data_types, "data type", _name(element), data_type, element.origin)


def _read_class(
    model: m.ObjectModel, classes: dict[str, m.Class], tree: _Tree, element: Element, name: str
) -> None:
    _refuse_strays(element, tree)
    element.check_spelling(tree.tag, tree.member, *_ROUTING)
    own = m.Class({}, _delivery(element), _dimensions(element))
    model.declare(classes, tree.kind, name, own, element.origin)
    for child in element.all(tree.member):
        child.check_spelling("dataType", *_ROUTING)
        member = m.Member(_given(child, "dataType"), _delivery(child), _dimensions(child))
        model.declare(own.members, tree.member, f"{name}.{_name(child)}", member, child.origin)
    for child in element.all(tree.tag):
        _read_class(model, classes, tree, child, f"{name}.{_name(child)}")


def _refuse_strays(element: Element, tree: _Tree) -> None:
    """A misspelt or misplaced declaration would otherwise vanish from the model."""
    for child in element.children:
        is_ours = child.namespace == element.namespace
        known = (tree.tag, tree.member, "directedInteraction")
        if is_ours and child.tag not in known and child.get("name"):
            raise child.error(
                f"<{child.tag}> has no place here. Write <{tree.tag}> or <{tree.member}>."
            )


def _name(element: Element) -> str:
    if not re.fullmatch(r"[^\s.]+", name := element.require("name")):
        raise element.error(f"'{name}' is not a valid name. Leave out spaces and full stops.")
    return name


def _given(element: Element, key: str) -> str | None:
    return None if (value := element.get(key)) == "NA" else value


def _delivery(element: Element) -> m.Delivery | None:
    order, transportation = _given(element, "order"), _given(element, "transportation")
    if not (order or transportation):
        return None
    if (word := (order or "receive").lower()) not in _ORDERS:
        raise element.error(f"'{order}' is not an order. Write Receive or TimeStamp.")
    return m.Delivery(_ORDERS[word], transportation or "HLAreliable")


def _dimensions(element: Element) -> frozenset[str]:
    for section in element.all("dimensions"):
        section.check_spelling("dimension")
    listed = [child.text.strip() for child in element.all("dimensions", "dimension")]
    return frozenset(listed or re.findall(r"[^\s,]+", _given(element, "dimensions") or ""))


def _integer(element: Element, text: str) -> int:
    try:
        number = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        raise element.error(f"'{text[:80]}' is not a whole number. Write digits only.") from None
    if not -(2**63) <= number < 2**64:
        raise element.error(f"'{text[:80]}' does not fit in 64 bits. Use a smaller number.")
    return number


def _basic(element: Element) -> m.BasicType:
    if (endian := element.require("endian").lower()) not in ("big", "little"):
        raise element.error(f"'{endian}' is not a byte order. Write Big or Little.")
    return m.BasicType(_integer(element, element.require("size")), endian == "big")


def _simple(element: Element) -> m.SimpleType:
    return m.SimpleType(element.require("representation"))


def _enumerated(element: Element) -> m.EnumeratedType:
    element.check_spelling("enumerator")
    enumerators: dict[str, tuple[int, ...]] = {}
    for child in element.all("enumerator"):
        written = " ".join(value.text for value in child.all("value")) or child.require("values")
        values = tuple(_integer(child, text) for text in re.findall(r"[^\s,]+", written))
        if not values or enumerators.setdefault(child.require("name"), values) != values:
            raise child.error("an enumerator needs a name of its own, and a value.")
    return m.EnumeratedType(element.require("representation"), enumerators)


def _array(element: Element) -> m.ArrayType:
    return m.ArrayType(*map(element.require, ("dataType", "cardinality", "encoding")))


def _fixed_record(element: Element) -> m.FixedRecordType:
    element.check_spelling("field")
    fields = ((field.require("name"), field.require("dataType")) for field in element.all("field"))
    return m.FixedRecordType(tuple(fields), element.require("encoding"))


def _variant_record(element: Element) -> m.VariantRecordType:
    element.check_spelling("alternative")
    for alternative in element.all("alternative"):
        alternative.check_spelling("dataType")
    alternatives = tuple(
        (child.require("enumerator"), _given(child, "dataType"))
        for child in element.all("alternative")
    )
    return m.VariantRecordType(
        element.require("dataType"), alternatives, element.require("encoding")
    )


_DATA_TYPES: dict[str, Callable[[Element], m.DataType]] = {
    "basicData": _basic,
    "simpleData": _simple,
    "referenceDataType": _simple,
    "enumeratedData": _enumerated,
    "arrayData": _array,
    "fixedRecordData": _fixed_record,
    "variantRecordData": _variant_record,
}
