"""The JMESPath expressions of a mapping. They are checked when loaded, and can tell a null from an absent field.

The jmespath library parses every expression and evaluates the complex ones. Simple paths, and alternatives and lists of
them, make up most of a mapping, and are evaluated here, ten times as fast.
"""

import re
from collections.abc import Callable, Iterator
from typing import TypedDict, cast

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature
from jmespath.visitor import Options, TreeInterpreter

from countstream.streamer.contract.spelling import nearest, shown

MAX_QUERY_CHARACTERS = 1000
ABSENT = object()  # where a path leads nowhere
WHOLE_MESSAGE = "@"
KAFKA = "_kafka"  # Under this name, a message has the key and the headers of its Kafka record.

Evaluate = Callable[[object], object]

# Nodes that hand the result of their first child to the others.
_CHAINS = {"subexpression", "index_expression", "projection", "value_projection", "filter_projection", "pipe"}


class _Node(TypedDict):
    type: str
    value: str
    children: list["_Node"]


class _Functions(Functions):
    """The functions that mappings may use besides JMESPath's own."""

    @signature({"types": ["object"]})
    def _func_entries(self, members: dict[str, object]) -> list[dict[str, object]]:
        """Turn an object into a list of keys and values, for messages that use a name as a key."""
        return [{"key": key, "value": value} for key, value in members.items() if key != KAFKA]

    @signature({"types": []}, {"types": ["string"]})
    def _func_regexp_extract(self, text: object, pattern: str) -> str | None:
        """Give what the pattern's first group matches, or the whole pattern if it has none."""
        found = _pattern(pattern).search(text) if isinstance(text, str) else None
        return found[min(found.re.groups, 1)] if found else None


_INTERPRETER = TreeInterpreter(Options(custom_functions=_Functions()))


class Query:
    """A compiled expression.

    The constructor raises ValueError for a faulty expression, and `evaluate` does so for a value of the wrong type.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_QUERY_CHARACTERS:
            raise ValueError(f"it is longer than {MAX_QUERY_CHARACTERS} characters")
        try:
            tree = cast(_Node, jmespath.compile(text).parsed)
            _check_functions(tree)
            self.names = frozenset(_names(tree))  # the top-level fields that it reads
            self.evaluate = _compiled(tree)
        except JMESPathError as error:
            raise ValueError(
                f"{shown(text)} is not JMESPath: {str(error).splitlines()[0].partition(', for')[0]}"
            ) from None
        except RecursionError:
            raise ValueError("it is nested too deeply") from None
        self.text = " ".join(text.split())


def is_true(value: object) -> bool:
    """Tell whether a value is true by the rules of JMESPath, in which 0 is true."""
    return value is not ABSENT and (bool(value) or type(value) in (int, float))


def _check_functions(node: _Node) -> None:
    if node["type"] == "function_expression":
        name, known = node["value"], _Functions.FUNCTION_TABLE
        if name not in known:
            raise ValueError(f"there is no function {name}(); did you mean {nearest(name, known)}()?")
        wanted, given = known[name]["signature"], len(node["children"])
        if given < len(wanted) or (given > len(wanted) and not wanted[-1].get("variadic")):
            raise ValueError(f"{name}() takes {len(wanted)} argument{'s' * (len(wanted) > 1)}, not {given}")
        if name == "regexp_extract" and (pattern := node["children"][1])["type"] == "literal":
            _pattern(str(pattern["value"]))
    if node["type"] != "slice":  # whose children are numbers
        for child in node["children"]:
            _check_functions(child)


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise ValueError(f"{shown(text)} is not a regular expression: {error}") from None


def _names(node: _Node) -> Iterator[str]:
    """Yield the names of the top-level fields that an expression reads."""
    if node["type"] == "field":
        yield node["value"]
    elif node["type"] in ("current", "identity"):
        yield WHOLE_MESSAGE
    elif node["type"] not in ("expref", "slice"):
        for child in node["children"][: 1 if node["type"] in _CHAINS else None]:
            yield from _names(child)


def _compiled(node: _Node) -> Evaluate:
    if (path := _path(node)) is not None:
        return _follow(path)
    if node["type"] == "literal":
        return lambda _: node["value"]
    if node["type"] == "or_expression":
        return _either(*map(_compiled, node["children"]))
    if node["type"] == "multi_select_list":
        items = list(map(_compiled, node["children"]))
        return lambda scope: ABSENT if ABSENT in (values := [item(scope) for item in items]) else values
    return _interpreted(node)


def _path(node: _Node) -> list[str] | None:
    """Return the fields of a simple path such as `a.b.c`, or None for any other expression."""
    if node["type"] in ("field", "current"):
        return [node["value"]] if node["type"] == "field" else []
    if node["type"] == "subexpression" and None not in (paths := list(map(_path, node["children"]))):
        return [name for path in paths for name in path or []]
    return None


def _follow(path: list[str]) -> Evaluate:
    def evaluate(value: object) -> object:
        for name in path:
            if not isinstance(value, dict):
                return None if value is None else ABSENT
            value = value.get(name, ABSENT)
        return value

    return evaluate


def _either(first: Evaluate, second: Evaluate) -> Evaluate:
    def evaluate(scope: object) -> object:
        if (preferred := first(scope)) is not ABSENT and is_true(preferred):
            return preferred
        other = second(scope)
        return None if other is ABSENT and preferred is not ABSENT else other

    return evaluate


def _interpreted(node: _Node) -> Evaluate:
    def evaluate(scope: object) -> object:
        try:
            return _INTERPRETER.visit(node, scope)
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise ValueError(shown(str(error).splitlines()[0].replace("In function ", ""))) from None

    return evaluate
