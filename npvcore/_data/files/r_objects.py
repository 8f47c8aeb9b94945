"""R's serialization format (R Internals, section 1.8). It is parsed as data, and nothing in it is run."""

import io
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from npvcore._encodings import ASSUMED, encoding_of

_SYMBOL, _ENVIRONMENT, _STRING, _COMPLEX, _BYTE_CODE, _RAW, _S4 = 1, 4, 9, 15, 21, 24, 25
_LOGICAL, _INTEGER, _DOUBLE, _CHARACTER, _LIST, _EXPRESSION = 10, 13, 14, 16, 19, 20
_POINTER, _WEAK_REFERENCE, _ALTREP, _REFERENCE = 22, 23, 238, 255
_PAIRS, _PRIMITIVES, _PACKAGES = (2, 3, 5, 6, 17), (7, 8), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
_CALLS, _CALLS_WITH_ATTRIBUTES, _REPEATED_CALL, _NAMED_CALL = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)


@dataclass
class RObject:
    value: Any = None
    """An array of numbers, with NaN for NA; a range; a list of texts or of objects; or None, for code."""
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    is_list: bool = False

    def attribute(self, name: str) -> Any:
        return self.attributes[name].value if name in self.attributes else []

    def is_a(self, *classes: str) -> bool:
        return any(name in classes for name in self.attribute("class"))

    def members(self) -> dict[str, "RObject"]:
        return dict(zip(self.attribute("names"), self.value, strict=False)) if self.is_list else {}


class Reader:
    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._stream, self._encoding = io.BytesIO(content), encoding
        self._encoding_of = cache(encoding_of)
        self._references: list[Any] = []
        self.in_other_encoding: list[str] = []
        """The texts that had to be read as Windows-1252."""
        if content.startswith(b"RD"):
            self._stream.readline()
        self._format = self._stream.readline().strip()

    def read(self) -> RObject:
        """The object of an .rds file, or a named list of those of an .rda file."""
        version, _, _ = self._numbers("i4", 3)
        if version == 3:
            self._bytes(self._integer())  # The writer's code page.
        stored: RObject = self._item()
        return stored

    def _item(self, flags: int | None = None) -> Any:
        """An object, but plain text for a symbol or for one string of a vector."""
        flags = self._integer() if flags is None else flags
        kind, found = flags & 255, RObject()
        if kind == _STRING:
            return self._text(flags)
        if kind in _CONSTANTS:
            return RObject([])
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if kind == _SYMBOL:
            self._references.append(self._item())
            return self._references[-1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _ALTREP:
            about, state, attributes = self._items(3)
            return RObject(_expanded(about.value[0], state), attributes.members())
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self._references.append(found)
        if kind == _ENVIRONMENT:
            self._integer()
            _, frame, buckets, _ = self._items(4)
            bound = [pair for part in (frame, *buckets.value) for pair in part.members().items()]
            found.value, found.is_list = [value for _, value in bound], True
            found.attributes["names"] = RObject([name for name, _ in bound])
            return found
        found.value, found.is_list = self._value(kind), kind == _LIST
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._item().members()
        return found

    def _items(self, count: int) -> list[Any]:
        return [self._item() for _ in range(count)]

    def _value(self, kind: int) -> Any:
        if kind in (_LOGICAL, _INTEGER):
            numbers = self._numbers("i4", self._integer())
            if (is_na := numbers == _NA_INTEGER).any():
                return np.where(is_na, np.nan, numbers)
            return numbers.astype(bool if kind == _LOGICAL else np.int64)
        if kind == _DOUBLE:
            return self._numbers("f8", self._integer())
        if kind == _COMPLEX:
            return self._numbers("f8", 2 * self._integer()).view(complex)
        if kind == _RAW:
            return self._numbers("u1", self._integer())
        if kind in (_CHARACTER, _LIST):
            return self._items(self._integer())
        if kind in _PACKAGES:
            self._items(self._numbers("i4", 2)[1])
        elif kind in (_EXPRESSION, _POINTER):
            self._items(2 if kind == _POINTER else self._integer())
        elif kind in _PRIMITIVES:
            self._bytes(self._integer())
        elif kind == _BYTE_CODE:
            self._integer()
            self._pass_byte_code()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"R has no object of type {kind}")
        return None

    def _pairs(self, flags: int) -> RObject:
        """A linked list, in which R keeps attributes, a workspace, calls and functions."""
        names, values = [], []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self._item()
            tag = self._item() if flags & _HAS_TAG else ""
            names.append(tag if isinstance(tag, str) else "")  # A function's is its environment.
            values.append(self._item())
            flags = self._integer()
        self._item(flags)
        return RObject(values, {"names": RObject(names)}, is_list=True)

    def _pass_byte_code(self) -> None:
        self._item()
        parts_left = self._integer()
        while parts_left > 0:
            kind, parts_left = self._integer(), parts_left - 1
            if kind == _NAMED_CALL:
                kind = self._numbers("i4", 2)[1]
            if kind == _BYTE_CODE:
                self._pass_byte_code()
            elif kind == _REPEATED_CALL:
                self._integer()
            elif kind in (*_CALLS, *_CALLS_WITH_ATTRIBUTES):
                self._items(1 if kind in _CALLS else 2)
                parts_left += 2
            else:
                self._item()

    def _text(self, flags: int) -> str | None:
        if (length := self._integer()) < 0:
            return None
        content = self._bytes(length)
        if flags & _IS_LATIN1 or content.isascii():
            return content.decode("latin-1")
        stated = None if flags & _IS_UTF8 else self._encoding
        if (encoding := self._encoding_of(content, stated)) != ASSUMED or stated:
            return content.decode(encoding)
        self.in_other_encoding.append(content.decode(ASSUMED, "replace"))
        return self.in_other_encoding[-1]

    def _bytes(self, length: int) -> bytes:
        if self._format == b"A":
            content = self._stream.readline().rstrip(b"\r\n").replace(rb"\?", b"?")
            return content.decode("unicode_escape").encode("latin-1")
        if len(content := self._stream.read(length)) != length:
            raise ValueError("it ends too soon")
        return content

    def _integer(self) -> int:
        if self._format == b"A":
            return int(self._stream.readline().replace(b"NA", b"%d" % _NA_INTEGER))
        return int.from_bytes(self._bytes(4), "big" if self._format == b"X" else "little", signed=True)

    def _numbers(self, dtype: str, count: int) -> np.ndarray:
        if self._format != b"A":
            stored = np.dtype((">" if self._format == b"X" else "<") + dtype)
            return np.frombuffer(self._bytes(count * stored.itemsize), stored).astype(dtype)
        if dtype == "i4":
            return np.array([self._integer() for _ in range(count)], dtype)
        words = (self._stream.readline().decode().replace("NA", "nan") for _ in range(count))
        numbers = [float.fromhex(word) if dtype == "u1" or "x" in word else float(word) for word in words]
        return np.array(numbers).astype(dtype)


def _expanded(kind: str, state: RObject) -> Any:
    """The values of a vector that R stores in a form of its own, such as 1:100."""
    if kind.startswith("compact_"):
        length, first, step = map(int, state.value)
        return range(first, first + length * step, step)
    if kind == "deferred_string":
        return [_as_character(number) for number in state.value[0].value]
    if kind.startswith("wrap_"):
        return state.value[0].value
    return state.value if kind.startswith("arrow::") else None


def _as_character(number: float) -> str | None:
    """
    >>> [_as_character(number) for number in (100000, 100000.0, 120000.0, 0.25, np.nan)]
    ['100000', '1e+05', '120000', '0.25', None]
    """
    if isinstance(number, int | np.integer):
        return str(number)
    fixed = np.format_float_positional(number, 15, fractional=False, trim="-")
    scientific = np.format_float_scientific(number, 14, trim="-")
    return None if np.isnan(number) else min(fixed, scientific, key=len)
