"""From a formula's text to a tree.

Python's `ast` knows the precedence. It is given no word of the user's: each number and name is a placeholder,
so that `lambda` can be a name, and nothing but arithmetic can be written.
"""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from npvcore._errors import InputError, counted
from npvcore._formulas.functions import FUNCTIONS, OPERATORS
from npvcore._words import printable

TIMES = ("cycle", "state_cycle", "time", "age")
LONGEST = 2000
"""Characters."""
DEEPEST = 60
"""Operations within one another."""

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:\s*%)?)|(?P<name>{_NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|<>|[-+*/^(),<>=−×÷≤≥≠])|(?P<other>\S)"
)
_GROUPED = re.compile(r"(?<![\w.])\d{1,3},\d{3}(?!\d)")
_IN_PYTHON = {"^": "**", "=": "==", "<>": "!=", "−": "-", "×": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"},
    **{ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}
_BRACKETS = "brackets"
_HINTS = {
    "%": "A per cent sign follows a number, as in 5%.",
    ";": "Put commas between a function's arguments, and a point before decimals.",
}


class Call(NamedTuple):
    function: str
    """A key of `OPERATORS` or `FUNCTIONS`, or else a table's name."""
    arguments: tuple["Node", ...]


class Percentage(float):
    """A number that was typed as one."""


Node = float | str | Call
"""Text is the name of a parameter or a time."""


def quoted(text: str) -> str:
    short = text if len(text) <= 200 else f"{text[:200]}…"
    return f'"{printable(short)}"'


def faulty(text: str, problem: str) -> InputError:
    return InputError(f"The formula {quoted(text)} {problem}")


@lru_cache(4096)
def parsed(text: str) -> Node:
    """The tree of a formula, whose names are not yet known to exist.

    >>> parsed("=-x^2")
    Call(function='neg', arguments=(Call(function='^', arguments=('x', 2.0)),))
    """
    if len(text) > LONGEST:
        raise faulty(text, f"has over {LONGEST:,} characters. Give its parts names of their own.")
    source, leaves = _masked(text)
    try:
        body = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _unreadable(text) from None
    return _Reader(text, leaves).node(body, 0)


def parts_of(node: Node) -> Iterator[Node]:
    """Itself and all within it, innermost first."""
    for argument in node.arguments if isinstance(node, Call) else ():
        yield from parts_of(argument)
    yield node


def is_table(node: Node) -> bool:
    return isinstance(node, Call) and node.function not in OPERATORS and node.function not in FUNCTIONS


def renamed(text: str, names: Mapping[str, str]) -> str:
    """With new names for some parameters or tables, and all else as it was typed.

    >>> renamed("e5 * 1e5 + e50", {"e5": "dose"})
    'dose * 1e5 + e50'
    """
    return _TOKEN.sub(lambda token: names.get(token["name"], token[0]), text)


def names_in(text: str) -> list[str]:
    """Those of parameters, tables, times and functions, even in a text that cannot be read."""
    return list(dict.fromkeys(token["name"] for token in _TOKEN.finditer(text) if token["name"]))


def refuse_unfit_name(name: str) -> None:
    if not re.fullmatch(_NAME, name) or len(name) > 80:
        raise InputError(
            f"{quoted(name)} cannot be a name in formulas. Use up to 80 letters, digits and underscores, "
            "beginning with a letter, as in drug_cost."
        )
    if name.lower() in (*FUNCTIONS, *OPERATORS, "if", "log") or name in TIMES:
        raise InputError(f'"{name}" already has a meaning in formulas. Choose another name.')


def _unreadable(text: str) -> InputError:
    if text.count("(") != text.count(")"):
        return faulty(text, "opens and closes different numbers of brackets. Add or remove one.")
    return faulty(
        text,
        "cannot be read. Put one of + - * / ^ between each number or name and the next, and write numbers as "
        "in 1200.5, with no commas.",
    )


def _masked(text: str) -> tuple[str, dict[str, float | str]]:
    """As Python, with what its placeholders stand for. Brackets become a call, which a tree remembers."""
    words: list[str] = []
    leaves: dict[str, float | str] = {_BRACKETS: _BRACKETS}
    for token in _TOKEN.finditer(text.strip().removeprefix("=")):
        word = token[0]
        if token["other"]:
            hint = _HINTS.get(word, "Use numbers, names, + - * / ^, brackets and the listed functions.")
            raise faulty(text, f"has the character {quoted(word)}, which has no meaning there. {hint}")
        if token["sign"]:
            is_call = bool(words) and words[-1] in leaves
            words.append(f"{_BRACKETS}(" if word == "(" and not is_call else _IN_PYTHON.get(word, word))
        else:
            words.append(f"n{len(leaves)}")
            leaves[words[-1]] = word if token["name"] else _number(word, text)
    if _GROUPED.search(text) and (", " in text or re.search(r"\d,0\d", text)):
        problem = (
            "seems to have a comma within a number. Write 1,200 as 1200, or put a space after the comma."
        )
        raise faulty(text, problem)
    return " ".join(words), leaves


def _number(word: str, text: str) -> float:
    value = float(word.rstrip("%")) / (100 if word.endswith("%") else 1)
    if math.isinf(value):
        raise faulty(text, "has a number that is too large. Correct it.")
    return Percentage(value) if word.endswith("%") else value


class _Reader(NamedTuple):
    text: str
    leaves: Mapping[str, float | str]

    def node(self, part: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise faulty(self.text, "has too many steps. Give its parts names of their own.")

        def call(function: str, *arguments: ast.expr) -> Call:
            return Call(function, tuple(self.node(argument, depth + 1) for argument in arguments))

        match part:
            case ast.Name(id=placeholder):
                return self.leaves[placeholder]
            case ast.UnaryOp(op=ast.UAdd(), operand=inner):
                return self.node(inner, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return call("neg", inner)
            case ast.BinOp(op=ast.Pow(), right=ast.BinOp() | ast.UnaryOp(operand=ast.BinOp())):
                raise faulty(
                    self.text,
                    "has a power of a power, which R and Excel read differently. Add brackets: (a^b)^c, or "
                    "a^(b^c).",
                )
            case ast.BinOp(left=left, op=sign, right=right):
                return call(_SIGNS[type(sign)], left, right)
            case ast.Compare(left=left, ops=[sign], comparators=[right]):
                return call(_SIGNS[type(sign)], left, right)
            case ast.Compare():
                raise faulty(self.text, "has two comparisons in a row. Write a < b < c as (a < b) * (b < c).")
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                if placeholder == _BRACKETS and len(arguments) == 1:
                    return self.node(arguments[0], depth + 1)
                if placeholder != _BRACKETS and isinstance(name := self.leaves[placeholder], str):
                    return call(self._function(name, len(arguments)), *arguments)
        raise _unreadable(self.text)

    def _function(self, name: str, count: int) -> str:
        """As the tree calls it. What is no function is taken for a table."""
        if name.lower() == "log":
            raise faulty(
                self.text, "uses log, whose base is e in R and 10 in Excel. Write ln or log10 to say which."
            )
        if name in OPERATORS:
            raise _unreadable(self.text)
        key = "ifelse" if name.lower() == "if" else name.lower()
        if key not in FUNCTIONS:
            return name
        _, fewest, most = FUNCTIONS[key]
        if not fewest <= count <= most:
            takes = f"{fewest}" if fewest == most else f"{fewest} to {most}"
            raise faulty(
                self.text, f"gives {key} {counted(count, 'argument')}, and it takes {takes}. Correct it."
            )
        return key
