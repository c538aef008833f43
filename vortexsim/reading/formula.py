"""Arithmetic formulas in case files. They are walked, never executed."""

import ast
import functools
import itertools
import math
import re
import sys
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any, NamedTuple

from vortexsim.core.errors import suggest

FUNCTIONS = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "exp",
             "log", "sqrt", "abs")  # fmt: skip
OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
LONGEST = 2000
# The most brackets within one another that Python's parser takes.
DEEPEST_BRACKETS = 200
# A function of an array library, such as jax.numpy, and of the variables' values.
Term = Callable[[ModuleType, dict[str, Any]], Any]


class _Operation(NamedTuple):
    """A function of the array library, which acts on the last values found."""

    function: str
    takes: int


# An operation, a variable's name or a number.
Step = _Operation | str | float


def _step(text: str, node: ast.expr, names: Collection[str]) -> tuple[Step, list[ast.expr | int]]:
    """What a node does, and the parts that it does it to."""
    match node:
        case ast.Constant(value=float(value) | int(value)):
            if value > sys.float_info.max:
                raise ValueError("has a number past the limit of 1e308; use a smaller one")
            return float(value), []
        case ast.Name(id="pi"):
            return math.pi, []
        case ast.Name(id=name):
            if name not in names:
                raise ValueError(f"{name} is not known here; {suggest(name, [*names, 'pi'])}")
            return name, []
        case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(power))) if power < 99:
            # A whole power stays an integer, so that it has a slope where its base is negative.
            return _Operation("power", 2), [left, power]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            return _Operation(OPERATORS[type(op)], 2), [left, right]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
            return _Operation(OPERATORS[type(sign)], 1), [operand]
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(f"{name} is not a function here; {suggest(name, FUNCTIONS)}")
            return _Operation(name, 1), [argument]
    part = ast.get_source_segment(text, node)
    raise ValueError(f"{part} is not arithmetic; use + - * / ** and functions")


def _steps(text: str, names: Collection[str]) -> list[Step]:
    """Each after those of its parts. A sum is a tree as deep as it is long, so nothing recurses."""
    steps: list[Step] = []
    waiting: list[ast.expr | int] = [ast.parse(text, mode="eval").body]
    while waiting:
        node = waiting.pop()
        step, parts = (node, []) if isinstance(node, int) else _step(text, node, names)
        steps.append(step)
        waiting += parts
    return steps[::-1]


def _value(steps: list[Step], library: ModuleType, values: dict[str, Any]) -> Any:
    found: list[Any] = []
    for step in steps:
        if isinstance(step, _Operation):
            found[-step.takes :] = [getattr(library, step.function)(*found[-step.takes :])]
        else:
            found.append(values[step] if isinstance(step, str) else step)
    return found[0]


def parse(text: str, names: Collection[str]) -> Term:
    if len(text) > LONGEST:
        raise ValueError(f"has {len(text):,} characters, past the limit of {LONGEST:,}; shorten it")
    depths = itertools.accumulate((mark == "(") - (mark == ")") for mark in text)
    if max(depths, default=0) > DEEPEST_BRACKETS:
        raise ValueError(f"has brackets past the limit of {DEEPEST_BRACKETS} deep; simplify it")
    try:
        return functools.partial(_value, _steps(" ".join(text.replace("^", "**").split()), names))
    except SyntaxError:
        raise ValueError(f"{text!r} is not a formula; check its brackets and operators") from None
    except (RecursionError, MemoryError):
        raise ValueError("has too many signs or powers within one another; simplify it") from None


def variables(text: str) -> set[str]:
    """The names of the variables that a formula uses."""
    return set(re.findall(r"\b[a-z]+\b", text)) - {"pi", *FUNCTIONS}


def uses_time(value: Any) -> bool:
    """Whether a key's value is a formula in t."""
    return isinstance(value, str) and "t" in variables(value)


def at_time_zero(value: Any) -> Any:
    """A key's value, with 0 in place of any t."""
    return re.sub(r"\bt\b", "0", value) if uses_time(value) else value


def evaluate(text: str, library: ModuleType, **values: Any) -> Any:
    """The formula's value, in the shape that the values broadcast to."""
    shape = library.broadcast_shapes(*map(library.shape, values.values()))
    return library.broadcast_to(parse(text, values)(library, values), shape).astype(float)
