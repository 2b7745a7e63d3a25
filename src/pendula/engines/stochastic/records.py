"""Arrays and numbers that compiled code receives as one pointer.

Numba hands a tuple to a function field by field. With dozens of arrays that takes longer
than a small model's step, and seconds to compile.
"""

import hashlib
import inspect
import struct
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from pendula.engines.kernels.spans import SpanType, packed

_MOST_FIELDS, _WORDS = 48, 4
"""A field's words hold a number, a record's address, or an array's address and shape."""
_WORD = ir.IntType(64)
_SOURCE = b"".join(Path(file).read_bytes() for file in (__file__, inspect.getfile(SpanType)))


class Record:
    """The base of a dataclass of C-ordered arrays, numbers, named tuples and records. A field keeps its type.

    Kernels read all fields, the arrays as spans, and may set the numbers, which Python then gets from `latest`.
    """

    _words: Any
    _address: int
    _fields: dict[str, tuple[int, Any]]
    _copies: dict[str, "Record"]

    def __new__(cls, *_: Any, **__: Any) -> Any:
        record, words = super().__new__(cls), np.zeros(_MOST_FIELDS * _WORDS, np.int64)
        vars(record).update(_words=words.data.cast("B"), _address=words.ctypes.data, _fields={}, _copies={})
        return record

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        if isinstance(value, tuple):
            value = self._copies[name] = _record_of(value)
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous and value.ndim < _WORDS
            kind, words = _span_type(value.dtype, value.ndim), (value.ctypes.data, *value.shape)
        elif isinstance(value, Record):
            kind, words = value.kind, (value._address,)
        else:
            kind, words = (types.float64, (value,)) if isinstance(value, float) else (types.int64, (int(value),))
        position, known = self._fields.setdefault(name, (len(self._fields), kind))
        assert kind is known, f"{name} cannot become {kind}"
        struct.pack_into("d" if kind is types.float64 else f"{len(words)}q", self._words, 8 * _WORDS * position, *words)

    def latest(self, name: str) -> Any:
        position, kind = self._fields[name]
        return struct.unpack_from("d" if kind is types.float64 else "q", self._words, 8 * _WORDS * position)[0]

    @cached_property
    def kind(self) -> Any:
        return _record_type(tuple((name, kind) for name, (_, kind) in self._fields.items()))


def _record_of(values: Any) -> Record:
    record = Record()
    for name, value in values._asdict().items():
        setattr(record, name, value)
    return record


@cache
def _span_type(dtype: Any, dimensions: int) -> Any:
    return SpanType(numba.from_dtype(dtype), dimensions)


class _RecordType(types.Type):
    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.members = {name: (position, kind) for position, (name, kind) in enumerate(fields)}
        # Compiled code is cached under the names of its arguments' types.
        super().__init__(f"record_{hashlib.sha256(_SOURCE + repr(fields).encode()).hexdigest()[:24]}")


_record_type = cache(_RecordType)
extending.typeof_impl.register(Record)(lambda record, _: record.kind)
extending.register_model(_RecordType)(extending.models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return record.members[name][1] if name in record.members else None


def _pointer(builder: Any, address: Any, position: int, kind: Any, word: int = 0) -> Any:
    words = builder.bitcast(address, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(position * _WORDS + word)]), kind.as_pointer())


@extending.lower_getattr_generic(_RecordType)
def _get(context: Any, builder: Any, record: _RecordType, address: Any, name: str) -> Any:
    position, kind = record.members[name]

    def fixed(kind: Any, word: int = 0) -> Any:
        loaded = builder.load(_pointer(builder, address, position, kind, word))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets loops vectorise
        return loaded

    if isinstance(kind, types.Number):
        return builder.load(_pointer(builder, address, position, context.get_value_type(kind)))
    if not isinstance(kind, SpanType):
        return fixed(context.get_value_type(kind))
    data = fixed(context.get_data_type(kind.dtype).as_pointer())
    return packed(context, builder, kind, data, [fixed(_WORD, 1 + axis) for axis in range(kind.ndim)])


@extending.lower_setattr_generic(_RecordType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    position, kind = signature.args[0].members[name]
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(value, _pointer(builder, values[0], position, value.type))


@extending.unbox(_RecordType)
def _unbox(_: _RecordType, record: Any, unboxing: Any) -> Any:
    number = unboxing.pyapi.object_getattr_string(record, "_address")
    address = unboxing.pyapi.long_as_voidptr(number)
    unboxing.pyapi.decref(number)
    return extending.NativeValue(address)
