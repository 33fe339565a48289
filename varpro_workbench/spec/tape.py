"""Expressions and the links between names, compiled once into flat lists of steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

from varpro_workbench.spec.dual import Dual

if TYPE_CHECKING:
    from varpro_workbench.spec.expression import Expression

# Takes a name and the way that led to it, which is None at first. Gives what the name stands for,
# or None for a leaf, and the way on.
Follow = Callable[[str, Any], "tuple[Expression | float | None, Any]"]

# A larger value is not remembered, since it would hold on to too much memory.
_REMEMBERED = 20_000


class _Node:
    """A constant, a leaf's name, or a function of other nodes. Equal ones are one object."""

    __slots__ = ("action", "given", "last")

    def __init__(self, action: Any, given: tuple[_Node, ...] = ()) -> None:
        self.action, self.given = action, given
        self.last: tuple[list[Dual], Dual] | None = None  # its arguments and its value


class _Step(NamedTuple):
    node: _Node
    done: tuple[_Node, ...]  # what no later step needs


class Tape:
    """A step whose arguments are the same objects as last time is not taken again.

    So all that depends on coordinates and held parameters alone is computed once in a fit.
    """

    def __init__(self, follow: Follow | None = None) -> None:
        self._follow = follow
        self._nodes: dict[Hashable, _Node] = {}
        self._steps: dict[str, list[_Step]] = {}

    def value(self, expression: Expression, leaf: Callable[[str], Dual]) -> Dual:
        values: dict[_Node, Dual] = {}
        for node, done in self._steps.get(expression.text) or self._compiled(expression):
            if not node.given:
                found = leaf(node.action) if isinstance(node.action, str) else node.action
            else:
                arguments, last = [values[each] for each in node.given], node.last
                if last is not None and last[0] == arguments:
                    found = last[1]
                else:
                    found = node.action(*arguments)
                    node.last = (arguments, found) if found.value.size <= _REMEMBERED else None
                for each in done:
                    del values[each]
            values[node] = found
        return found

    def _compiled(self, expression: Expression) -> list[_Step]:
        order: dict[_Node, None] = {}
        waiting = [self._of(expression, None)]
        while waiting:
            if needed := [each for each in waiting[-1].given if each not in order]:
                waiting += needed
            else:
                order[waiting.pop()] = None
        last_use = {each: node for node in order for each in node.given}
        steps = [_Step(n, tuple({e for e in n.given if last_use[e] is n})) for n in order]
        return self._steps.setdefault(expression.text, steps)

    def _of(self, expression: Expression, way: Any) -> _Node:
        stack: list[_Node] = []
        for step in expression.steps:
            if isinstance(step, str):
                stack.append(self._of_name(step, way))
            elif isinstance(step, Dual):
                stack.append(self._constant(step.value))
            else:
                key = step[0], tuple(stack[-step[1] :])
                stack[-step[1] :] = [self._nodes.setdefault(key, _Node(*key))]
        return stack[0]

    def _of_name(self, name: str, way: Any) -> _Node:
        if (name, way) not in self._nodes:
            meaning, onward = self._follow(name, way) if self._follow else (None, None)
            if meaning is None:
                found = self._nodes.setdefault(name, _Node(name))
            elif isinstance(meaning, int | float):
                found = self._constant(meaning)
            else:
                found = self._of(meaning, onward)
            self._nodes.setdefault((name, way), found)
        return self._nodes[name, way]

    def _constant(self, number: float) -> _Node:
        return self._nodes.setdefault(float(number), _Node(Dual(number)))
