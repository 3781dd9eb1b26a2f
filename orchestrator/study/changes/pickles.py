"""What a pickle holds, read without running it.

Loading a pickle imports and calls whatever it names. Here each name gets an inert stand-in, which
keeps the attributes that it is given. Only arrays of numbers and text are rebuilt.
"""

import io
import math
import pickle
import re
import zlib
from typing import Any

import numpy as np

_MOST_UNPACKED = 20 * 10**6
_MODEL_PACKAGES = ("sklearn", "xgboost", "lightgbm", "catboost", "statsmodels")
_TYPE_CODE = re.compile(r"[biufcmMOSUV]\d{1,6}")


def read_pickle(content: bytes) -> Any:
    """Read a pickle or joblib file, plain or compressed. Raises ValueError if it cannot."""
    try:
        if content.startswith((b"\x78", b"\x1f\x8b")):
            content = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(content, _MOST_UNPACKED)
        return _Reader(io.BytesIO(content)).load()
    except Exception as error:  # A damaged pickle fails in any way.
        raise ValueError("It is no pickle that can be read.") from error


class _StandIn:
    _arguments: tuple = ()
    _state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            vars(self).update(state)
        else:
            self._state = state

    # For subclasses of dict and list.
    def __setitem__(self, key: Any, value: Any) -> None:
        vars(self)[str(key)] = value

    def append(self, value: Any) -> None:
        self[f"item {len(vars(self))}"] = value


def _array(kind: _StandIn, shape: tuple[int, ...], order: str, data: Any) -> np.ndarray:
    if isinstance(data, list):
        return np.fromiter(data, object).reshape(shape)
    return np.frombuffer(data, _dtype(kind)).reshape(shape, order="F" if order == "F" else "C")


def _dtype(kind: _StandIn) -> np.dtype:
    code, byte_order = kind._arguments[0], kind._state[1]
    if not _TYPE_CODE.fullmatch(code):
        raise ValueError(code)
    return np.dtype(object if code[0] == "O" else byte_order + code)


_REBUILT: dict[tuple[str, str], Any] = {
    ("numpy", "scalar"): lambda kind, data: _array(kind, (1,), "C", data)[0],
    ("numpy", "_frombuffer"): lambda data, kind, shape, order, *_: _array(kind, shape, order, data),
    ("collections", "OrderedDict"): lambda *_: {},
    ("collections", "defaultdict"): lambda *_: {},
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),
    ("copy_reg", "_reconstructor"): lambda kind, *_: kind(),
}


class _Reader(pickle._Unpickler):
    """Python's own version of the unpickler, since the compiled one has no hook for joblib."""

    stack: list[Any]
    dispatch = pickle._Unpickler.dispatch.copy()

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._file = file

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        marks = {"predict": None} if package in _MODEL_PACKAGES else {}
        return _REBUILT.get((package, name)) or type(name, (_StandIn,), marks)

    def _build(self) -> None:
        super().load_build()  # pyright: ignore[reportAttributeAccessIssue]
        built = self.stack[-1]
        if type(built).__name__ == "_reconstruct":
            _, shape, kind, is_by_column, data = built._state
            self.stack[-1] = _array(kind, shape, "F" if is_by_column else "C", data)
        elif type(built).__name__ == "NumpyArrayWrapper":
            self.stack[-1] = self._joblib_array(built)

    def _joblib_array(self, header: Any) -> Any:
        """Read an array that joblib wrote. Its bytes follow its header, in the midst of the
        pickle."""
        dtype = _dtype(header.dtype)
        if dtype.hasobject:
            return _Reader(self._file).load()
        if getattr(header, "numpy_array_alignment_bytes", None):
            self._file.read(self._file.read(1)[0])
        data = self._file.read(math.prod(header.shape) * dtype.itemsize)
        return _array(header.dtype, header.shape, header.order, data)

    dispatch[pickle.BUILD[0]] = _build  # pyright: ignore[reportArgumentType]
