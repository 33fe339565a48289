"""YAML 1.2 text to plain values and back, with the line of every key."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from varpro_workbench.errors import AnalysisError, Fault, Place, WorkbenchError, refuse
from varpro_workbench.readers.file import File

MAX_BYTES = 20_000_000
MAX_VALUES = 1_000_000
MAX_DEPTH = 40
_TAG = "tag:yaml.org,2002:"
# What other code pages, or UTF-8 with a stray byte, look like in the Western one.
_GARBLED = re.compile(r"[^\0-\x7f]{4}|\ufffd|[ÂÃÎÏ][\xa0-\xbf]")


@dataclass
class Lines:
    path: str
    of_keys: dict[Place, int] = field(default_factory=dict)

    def label(self, line: int | None) -> str:
        return ", ".join(filter(None, [self.path, f"line {line}" if line else ""]))

    def locate(self, error: AnalysisError) -> AnalysisError:
        def line(place: Place) -> int | None:
            return self.of_keys.get(place) or (line(place[:-1]) if place else None)

        faults = (f if f.line else replace(f, line=self.label(line(f.place))) for f in error.faults)
        return AnalysisError(*faults)

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except AnalysisError as error:
            raise self.locate(error) from None


def read_text(path: str | os.PathLike[str]) -> str:
    name = os.fspath(path)
    if os.path.isfile(name) and os.path.getsize(name) > MAX_BYTES:
        raise WorkbenchError(f"{name}: Over {MAX_BYTES:,} bytes is too long for an analysis file.")
    file = File(name)
    text = file.decode().removeprefix("\ufeff")
    if file.assumed and (garbled := _GARBLED.search(text)):  # it was not Unicode
        line = len(text[: garbled.end()].splitlines())
        raise file.error("The text is neither UTF-8 nor Western. Save it as UTF-8.", line)
    return text


def parse(text: str, path: str) -> tuple[dict[str, Any], Lines]:
    """The keys of a document. Keys are always text, whatever they look like."""
    value, lines = parse_any(text, path)
    if not isinstance(value, dict):
        message = "This is not an analysis file, which has keys such as 'datasets' and 'model'."
        raise lines.locate(refuse(message))
    return value, lines


def parse_any(text: str, path: str) -> tuple[Any, Lines]:
    lines = Lines(path)
    builder = _Builder(lines)
    # The parser's time grows with the square of the nesting, so look before it does.
    if deep := re.search(rf"(?:[\[{{]\s*|-\s+){{{MAX_DEPTH + 1}}}", text):
        builder.fail(text.count("\n", 0, deep.start()) + 1, f"It nests over {MAX_DEPTH} deep.")
    try:
        node = builder.yaml.compose(text)
        if node is not None and _size(node, {}) > MAX_VALUES:
            builder.fail(None, f"With its aliases written out, it has over {MAX_VALUES:,} values.")
        value = None if node is None else builder.value(node, ())
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        hint = _remedy(text, str(error.problem))
        builder.fail(mark and mark.line + 1, f"This is not valid YAML: {error.problem}. {hint}")
    except (YAMLError, AssertionError) as error:
        builder.fail(None, f"This is not valid YAML: {str(error).splitlines()[0]}.")
    except RecursionError:
        builder.fail(None, f"It nests over {MAX_DEPTH} deep.")
    return value, lines


_SYNTAX = "Check the indentation and the brackets, and put quotes around text with ': ' in it."


def _remedy(text: str, problem: str) -> str:
    if "'\\t'" in problem:
        return "Indent with spaces."
    if "'`'" in problem and "```" in text:
        return "Remove the lines of backticks around it."
    if pasted := re.search("(?m)(?:^[ -]*|:)\xa0", text):
        line = len(text[: pasted.end()].splitlines())
        return f"Line {line} has a no-break space, as pasted text may. Type a plain space there."
    return _SYNTAX


def _size(node: Node, known: dict[int, int]) -> int:
    """The number of values in a node, without writing its aliases out."""
    if id(node) not in known:
        inner = node.value if isinstance(node, SequenceNode) else []
        if isinstance(node, MappingNode):
            inner = [entry for _, entry in node.value]
        known[id(node)] = 1 + sum(_size(each, known) for each in inner)
    return known[id(node)]


class _Builder:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.yaml = YAML(typ="safe", pure=True)

    def fail(self, line: int | None, message: str) -> NoReturn:
        raise AnalysisError(Fault((), message, self.lines.label(line))) from None

    def value(self, node: Node, place: Place, depth: int = 0) -> Any:
        line = node.start_mark.line + 1
        self.lines.of_keys.setdefault(place, line if place else 0)
        if depth > MAX_DEPTH:
            self.fail(line, f"It nests over {MAX_DEPTH} deep.")
        kind = str(node.tag).removeprefix(_TAG)
        if isinstance(node, SequenceNode) and kind == "seq":
            return [self.value(item, (*place, n), depth + 1) for n, item in enumerate(node.value)]
        if isinstance(node, MappingNode) and kind == "map":
            return self.mapping(node, place, depth + 1)
        if isinstance(node.value, str) and kind in ("str", "timestamp", "value"):
            return node.value
        if not (isinstance(node.value, str) and kind in ("int", "float", "bool", "null")):
            self.fail(line, f"The tag '{kind[:60]}' is not supported. Remove it.")
        try:
            return self.yaml.constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            self.fail(line, f"'{node.value[:40]}' cannot be read as {kind}.")

    def mapping(self, node: MappingNode, place: Place, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, entry in node.value:
            line, name = key.start_mark.line + 1, key.value
            if isinstance(key, SequenceNode) and all(isinstance(n.value, str) for n in key.value):
                name = f"({', '.join(item.value for item in key.value)})"
            if not isinstance(name, str):
                self.fail(line, "A key must be plain text.")
            if str(key.tag) == _TAG + "merge":
                inherited = self.value(entry, place, depth)
                for other in inherited if isinstance(inherited, list) else [inherited]:
                    if not isinstance(other, dict):
                        self.fail(line, "'<<' takes keys with values.")
                    merged = other | merged
            elif name in own:
                first = self.lines.of_keys[(*place, name)]
                self.fail(line, f"The key '{name}' repeats line {first}. Remove one of them.")
            else:
                self.lines.of_keys[(*place, name)] = line
                own[name] = self.value(entry, (*place, name), depth)
        return merged | own


def dump(keys: dict[str, Any]) -> str:
    from ruamel.yaml.comments import CommentedMap, CommentedSeq
    from ruamel.yaml.scalarstring import DoubleQuotedScalarString

    def styled(value: Any, depth: int, key: str = "") -> Any:
        """Small inner parts go on one line."""
        node: Any
        if isinstance(value, dict):
            node = CommentedMap((styled(k, 0), styled(v, depth + 1, k)) for k, v in value.items())
        elif isinstance(value, list):
            node = CommentedSeq(styled(entry, depth + 1) for entry in value)
        elif isinstance(value, str) and (value.startswith(("?", ":")) or not value.isprintable()):
            return DoubleQuotedScalarString(value)  # left bare, some would not read back
        else:
            return value
        entries = list(value.values() if isinstance(value, dict) else value)
        flat = not any(isinstance(entry, dict) for entry in entries)
        if flat and depth > 1 and key not in ("reactions", "irf") and len(repr(value)) < 90:
            node.fa.set_flow_style()
        return node

    yaml, text = YAML(), io.StringIO()
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.width = 10**6
    yaml.dump(styled(keys, 0), text)
    return text.getvalue()
