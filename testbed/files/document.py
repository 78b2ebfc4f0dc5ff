"""YAML read as plain text values that remember their lines.

No scalar is given a type here. The models know what each key means, so a node called `no` or `010`
keeps its name.
"""

import re
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from testbed.errors import BadInput
from testbed.files.text import read_text

KeyPath = tuple[str | int, ...]

MAX_BYTES = 2**20
MAX_VALUES = 100_000

_TELLTALE_KEYS = {
    "inventory": {"provider", "clusters", "links", "ssh"},
    "playbook": {"inventory", "workload", "balancing", "sweep", "cases", "repeats", "events"},
}


def plain_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def plain_path(dotted_key: str) -> str:
    """The keys under `options` are the user's own, and keep their spelling."""
    ours, *theirs = re.split(r"(?i)(?<=\.options\.)", dotted_key.strip(), maxsplit=1)
    return plain_key(ours) + "".join(theirs)


@dataclass
class Document:
    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    _origins: dict[KeyPath, str] = field(default_factory=dict)
    _budget: int = MAX_VALUES  # aliases can make a small file expand without bound

    @classmethod
    def read(cls, path: Path, kind: str | None = None) -> "Document":
        document = cls(path)
        data = document._parse(read_text(path, MAX_BYTES))
        if not isinstance(data, dict):
            raise BadInput(
                f"{path}:1: expected 'key: value' lines. `testbed init DIR` writes examples."
            )
        document.data = data
        if kind and document.kind not in (kind, None):
            raise BadInput(f"{path}:1: this is the {document.kind}. Name the {kind} here.")
        return document

    @property
    def kind(self) -> str | None:
        """Whether this is an inventory or a playbook, going by the keys that only one has."""
        keys = {plain_key(key) for key in self.data}
        hits = {kind: len(keys & own) for kind, own in _TELLTALE_KEYS.items()}
        return max(hits, key=hits.__getitem__) if len(set(hits.values())) > 1 else None

    def origin(self, keys: KeyPath) -> str:
        """Where the value at `keys` was written or, if it is missing, where it belongs."""
        keys = _plain(keys)
        while keys and keys not in self._origins:
            keys = keys[:-1]
        return self._origins.get(keys, f"{self.path}:1")

    def written(self, dotted_key: str) -> str:
        """The text of a value, which is empty if it is left out."""
        value: Any = self.data
        for key in dotted_key.split("."):
            section = value if isinstance(value, dict) else {}
            value = section.get(_as_written(key, section))
        return "" if value is None else str(value)

    def with_value(self, dotted_key: str, value: Any, origin: str) -> "Document":
        """A copy with one value replaced, whose mistakes will be blamed on `origin`."""
        copy = deepcopy(self)
        keys = tuple(key.strip() for key in plain_path(dotted_key).split("."))
        if keys[0] == "sweep" and len(keys) > 1:
            keys = ("sweep", ".".join(keys[1:]))
        section: Any = copy.data
        for depth, key in enumerate(keys, start=1):
            if not isinstance(section, dict):
                parent = ".".join(keys[: depth - 1])
                raise BadInput(f"{origin}: '{parent}' has no keys. Set '{parent}' as a whole.")
            written = _as_written(key, section)
            if depth == len(keys):
                section[written] = deepcopy(value)
            elif section.get(written) is None:
                section[written] = {}
                copy._origins[_plain(keys[:depth])] = origin
            section = section[written]
        place = _plain(keys)
        copy._origins = {k: v for k, v in copy._origins.items() if k[: len(place)] != place}
        copy._origins[place] = origin
        return copy

    def with_assignment(self, assignment: str) -> "Document":
        """Applies the `KEY=VALUE` of a `--set`."""
        key, equals, text = assignment.partition("=")
        if not (key and equals):
            raise BadInput(f"--set {assignment}: expected KEY=VALUE, as in workload.steps=100.")
        value = Document(Path(f"--set {key}"))._parse(text)
        return self.with_value(key, value, f"--set {assignment}")

    def _parse(self, text: str) -> Any:
        try:
            root = YAML(typ="safe", pure=True).compose(text)
            return None if root is None else self._value(root, ())
        except MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise BadInput(
                f"{self.path}:{line}: a control character is not text. Save the file as UTF-8."
            ) from None
        except RecursionError:
            raise BadInput(
                f"{self.path}:1: values nest without end. Check the anchors and brackets."
            ) from None

    def _value(self, node: Node, keys: KeyPath) -> Any:
        self._budget -= 1
        if self._budget < 0:
            raise BadInput(f"{self._at(node)}: over {MAX_VALUES} values. Check the anchors.")
        if isinstance(node, MappingNode):
            return self._mapping(node, keys)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self._origins[_plain((*keys, index))] = self._at(item)
            return [self._value(item, (*keys, index)) for index, item in enumerate(node.value)]
        return None if str(node.tag).endswith(":null") else node.value.strip()

    def _mapping(self, node: MappingNode, keys: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if key.value == "<<":
                for base in reversed(value.value) if isinstance(value, SequenceNode) else [value]:
                    if not isinstance(base, MappingNode):
                        raise BadInput(f"{self._at(key)}: '<<' merges keys. Point it at a mapping.")
                    mapping |= self._value(base, keys)

        lines: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise BadInput(f"{self._at(key)}: a key must be a word. Check the brackets.")
            if (name := key.value.strip()) == "<<":
                continue
            if (plain := plain_key(name)) in lines:
                raise BadInput(
                    f"{self._at(key)}: '{name}' is already set on line {lines[plain]}. Keep one."
                )
            lines[plain] = key.start_mark.line + 1
            self._origins[_plain((*keys, name))] = self._at(key)
            mapping[name] = self._value(value, (*keys, name))
        return mapping

    def _at(self, node: Node) -> str:
        return f"{self.path}:{node.start_mark.line + 1}"

    def _syntax_error(self, error: MarkedYAMLError, text: str) -> BadInput:
        line = (error.problem_mark or error.context_mark).line + 1
        cause = " ".join(filter(None, [error.context, error.problem]))
        if error.context_mark and error.context_mark.line + 1 != line:
            cause += f" (it begins on line {error.context_mark.line + 1})"
        written = "".join(text.splitlines()[line - 1 : line])
        advice = (
            "Use spaces, not tabs."
            if "\t" in written
            else "Check indentation, brackets and quotes; inside { } a range needs quotes."
        )
        return BadInput(f"{self.path}:{line}: not valid YAML: {cause}. {advice}")


def _as_written(key: str, section: dict[str, Any]) -> str:
    return next((other for other in section if plain_key(other) == plain_key(key)), key)


def _plain(keys: KeyPath) -> KeyPath:
    return tuple(plain_key(key) if isinstance(key, str) else key for key in keys)
