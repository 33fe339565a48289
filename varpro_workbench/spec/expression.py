"""Arithmetic expressions, parsed into a list of steps. No text is ever run as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

from varpro_workbench.errors import refuse, suggest
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.functions import FUNCTIONS

MAX_LENGTH = 20_000
MAX_DEPTH = 100

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_HINTS = {
    "^": "Write a power as **.",
    ",": "Write decimals with a point.",
    "\N{MINUS SIGN}": "Write a minus as a plain hyphen.",
}

# Push a constant, push a name's value, or apply a function to that many values on the stack.
_Step = Dual | str | tuple[Callable[..., Dual], int]


@dataclass(frozen=True)
class Expression:
    steps: tuple[_Step, ...]
    names: tuple[str, ...]

    @property
    def lone_name(self) -> str | None:
        """The name, if the expression is nothing else."""
        return self.names[0] if len(self.steps) == 1 and self.names else None

    def evaluate(self, lookup: Callable[[str], Dual]) -> Dual:
        stack: list[Dual] = []
        for step in self.steps:
            if isinstance(step, str):
                stack.append(lookup(step))
            elif isinstance(step, Dual):
                stack.append(step)
            else:
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
        return stack[0]


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Parse `text`, or refuse it and point at the character at fault."""
    if len(text) > MAX_LENGTH:
        raise refuse(f"The expression is over {MAX_LENGTH} characters long. Name parts of it.")
    parser = _Parser(text)
    parser.sum(0)
    if parser.token:
        parser.fail("an operator (+ - * / **)")
    names = dict.fromkeys(step for step in parser.steps if isinstance(step, str))
    return Expression(tuple(parser.steps), tuple(names))


class _Parser:
    """Recursive descent, with Python's order of operations."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.steps: list[_Step] = []
        self.token = ""
        self.position = 0
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, next(self.tokens, None)
        self.token, self.position = (match[0], match.start()) if match else ("", len(self.text))
        return passed

    def fail(self, wanted: str) -> NoReturn:
        found = f"'{self.token[:30]}' at character {self.position + 1}" if self.token else "the end"
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        message = f"In '{shown}': expected {wanted} but found {found}."
        raise refuse(f"{message} {_HINTS.get(self.token, '')}".strip())

    def sum(self, depth: int) -> None:
        self.product(depth)
        while self.token in ("+", "-"):
            function = _BINARY[self.advance()]
            self.product(depth)
            self.steps.append((function, 2))

    def product(self, depth: int) -> None:
        self.power(depth)
        while self.token in ("*", "/"):
            function = _BINARY[self.advance()]
            self.power(depth)
            self.steps.append((function, 2))

    def power(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise refuse(f"The expression is nested over {MAX_DEPTH} deep. Name parts of it.")
        if self.token in ("+", "-"):
            negative = self.advance() == "-"
            self.power(depth + 1)
            if negative:
                self.steps.append((operator.neg, 1))
            return
        self.operand(depth)
        if self.token == "**":
            self.advance()
            self.power(depth + 1)
            self.steps.append((operator.pow, 2))

    def operand(self, depth: int) -> None:
        if self.token == "(":
            self.advance()
            self.sum(depth + 1)
            self.close()
        elif _NUMBER.fullmatch(self.token):
            if not math.isfinite(float(self.token)):
                self.fail("a finite number")
            self.steps.append(Dual(float(self.advance())))
        elif NAME.fullmatch(self.token):
            name = self.advance()
            if self.token == "(":
                self.call(name, depth)
            else:
                self.steps.append(name)
        else:
            self.fail("a number, a name or '('")

    def call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            raise refuse(f"There is no function '{name}'. {suggest(name, FUNCTIONS)}")
        builtin, count = FUNCTIONS[name], 0
        while count == 0 or self.token == ",":
            self.advance()
            self.sum(depth + 1)
            count += 1
        self.close()
        if not builtin.accepts(count):
            raise refuse(f"Write {name}({builtin.arguments}); it was given {count} arguments.")
        self.steps.append((builtin.call, count))

    def close(self) -> None:
        if self.token != ")":
            self.fail("')'")
        self.advance()


def substituted(text: str, new: Mapping[str, str]) -> str:
    """The expression with other text in place of some names."""
    return _TOKEN.sub(lambda token: new.get(token[0], token[0]), text)
