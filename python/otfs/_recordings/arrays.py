# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in NumPy's .npy and MATLAB's .mat files: readers, and headers for the recorder.

The samples are one complex vector, or I and Q as two real rows or columns. A .npy file is streamed
or mapped, and a .mat file is loaded whole by SciPy.
"""

import io
import math
import os
import struct
import tokenize
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any, NamedTuple

import numpy as np

from .._support import checks
from . import formats
from .recording import Recording
from .stream import CHUNK_BYTES, Stream

NPY_MAGIC = b"\x93NUMPY"
MAX_MAT_SAMPLES = 1 << 26  # it is loaded whole: 1 GiB in double precision
# MATLAB variables that state the sample rate and the centre, in lower case with no underscores.
_RATE_NAMES = ("fs", "rate", "samprate", "samplerate", "samplingrate")
_CENTRE_NAMES = ("fc", "freq", "centerfreq", "centerfrequency", "centrefrequency")
_NUMERIC = ("double", "single", "int8", "uint8", "int16", "uint16", "int32", "uint32")


def npy_header(samples: int) -> bytes:
    """Return the .npy header of so many complex floats. Its length does not depend on their
    number."""
    text = io.BytesIO()
    fields = {"descr": "<c8", "fortran_order": False, "shape": (samples,)}
    np.lib.format.write_array_header_1_0(text, fields)
    return text.getvalue()


def mat_matrix_header(samples: int) -> bytes:
    """Return the start of a version 5 variable `samples`, with single-precision I and Q as two
    rows. MATLAB stores a matrix by columns, so interleaved samples can follow as they come."""
    int8, int32, uint32, single, matrix = 1, 5, 6, 7, 14  # the types of data elements
    single_class = 7
    # Each element starts with its type and its length in bytes.
    parts = struct.pack("<4I", uint32, 8, single_class, 0)  # the array's flags
    parts += struct.pack("<4I", int32, 8, 2, samples)  # its dimensions
    parts += struct.pack("<2I8s", int8, len(b"samples"), b"samples")  # its name
    parts += struct.pack("<2I", single, 8 * samples)  # its values, which follow
    return struct.pack("<2I", matrix, len(parts) + 8 * samples) + parts


class _Layout(NamedTuple):
    """What an array's type and shape say of its samples."""

    format: formats.Format
    samples: int


def _layout(dtype: "np.dtype[Any]", shape: tuple[int, ...], name: object) -> _Layout:
    """Return the layout of an array, or raise ValueError if it is not one stream of samples."""
    dimensions = [length for length in shape if length != 1]
    is_complex = dtype.kind == "c"
    kind, bits = ("f", 4 * dtype.itemsize) if is_complex else (dtype.kind, 8 * dtype.itemsize)
    format = formats.find(f"c{kind}{bits}{'_be' if dtype.byteorder == '>' else ''}")
    if format is None or not (
        len(dimensions) <= 1 if is_complex else len(dimensions) == 2 and 2 in dimensions
    ):
        raise ValueError(
            f"{name} holds {dtype.name} of shape {shape}: give one complex vector, or two real "
            "columns of I and Q"
        )
    return _Layout(format, math.prod(dimensions) // (1 if is_complex else 2))


def _interleave(array: Any) -> Iterator[bytes]:
    """Return the array's bytes in pieces, with I and Q alternating."""
    array = array.reshape(-1) if array.dtype.kind == "c" else array.squeeze()
    array = array.T if array.ndim == 2 and array.shape[1] != 2 else array
    step = CHUNK_BYTES // 16  # the widest sample has 16 bytes
    return (array[start : start + step].tobytes() for start in range(0, len(array), step))


def _npy_samples(stream: Stream, length: int) -> Iterator[bytes]:
    """Yield the `length` bytes that the header states, and what follows unless it is an array."""
    yield from stream.exactly(length)
    after = yield from stream.wait_for(len(NPY_MAGIC))
    if after == NPY_MAGIC:
        checks.caution(
            f"{stream.name} holds further arrays, which are left out: join them in one vector"
        )
        return
    if after:  # a recorder was killed before it could bring the header up to date
        checks.caution(f"{stream.name} is longer than its header says: all of it is read")
    yield from stream.pieces()


def open_npy(stream: Stream, stack: ExitStack) -> Recording:
    """Return the recording in a .npy file. If it holds all of I before Q, a pipe is copied
    first."""
    library, name = np.lib.format, stream.name
    file: Any = stream
    try:
        version_1 = library.read_magic(file)[0] == 1
        if not version_1 and int.from_bytes(stream.peek(4), "little") > CHUNK_BYTES:
            raise ValueError("it is too long")
        read_header = library.read_array_header_1_0 if version_1 else library.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise ValueError(f"{name} has a damaged NumPy header ({error}): save it again") from None
    format, count = _layout(dtype, shape, name)
    innermost = next((n for n in (shape if by_columns else shape[::-1]) if n != 1), 1)
    if dtype.kind == "c" or innermost == 2:  # I and Q alternate in the file
        return Recording(name, _npy_samples(stream, count * format.size), format, promised=count)
    file = stream.seekable_file(stack)
    excess = os.fstat(file.fileno()).st_size - file.tell() - count * format.size
    if excess < 0:
        raise ValueError(f"{name} is cut short, and holds all of I before Q: save it again")
    if excess:
        checks.caution(f"{name} has {excess} bytes after its array, which are left out")
    planes = np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_columns else "C")
    return Recording(name, _interleave(planes), format)


def _call_scipy(function: str, file: IO[bytes], path: str, **options: Any) -> Any:
    """Return the result of a reader of scipy.io, and turn its errors into advice."""
    import scipy.io

    file.seek(0)
    try:
        return getattr(scipy.io, function)(file, **options)
    except NotImplementedError:
        raise ValueError(
            f"{path} is in MATLAB's version 7.3, which is HDF5: save it again with -v7, or write "
            "I and Q in turn to a .cf32 file with fwrite"
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # of a dozen kinds, for a damaged file
        raise ValueError(
            f"{path} is not a whole MATLAB file ({type(error).__name__}: {error}): save it again "
            "with -v7"
        ) from None


def open_mat(stream: Stream, stack: ExitStack, variable: str | None) -> Recording:
    """Return the recording in a MATLAB file: `variable`, or else the one long numeric variable.

    Scalars with names like fs and fc give the sample rate and the centre, in hertz.
    """
    file, path = stream.seekable_file(stack), stream.name
    listed = _call_scipy("whosmat", file, path)
    sizes = {name: math.prod(shape) for name, shape, kind in listed if kind in _NUMERIC}
    longest = max(sizes.values(), default=0)
    if variable:
        chosen = [variable] if variable in sizes else []
    else:  # beside the samples there may be a few settings, or a short filter
        chosen = [name for name, size in sizes.items() if size > max(2, longest / 8)]
    if len(chosen) != 1:
        raise ValueError(
            f"{path} has these numeric variables: {', '.join(list(sizes)[:20]) or 'none'}. Name "
            f"the one with the samples, as in {path}:NAME"
        )
    if sizes[chosen[0]] > MAX_MAT_SAMPLES:
        raise ValueError(
            f"{path}:{chosen[0]} is over the limit of {MAX_MAT_SAMPLES} values: write I and Q in "
            "turn to a .cf32 file with fwrite"
        )
    others = [
        name
        for name, shape, kind in listed
        if name != chosen[0] and kind != "char" and (name not in sizes or math.prod(shape) > 2)
    ]
    if others and not variable:
        checks.caution(f"reading {path}:{chosen[0]}, and not {', '.join(others[:20])}")
    scalars = {name.lower().replace("_", ""): name for name, size in sizes.items() if size == 1}
    rate, centre = (
        next((scalars[name] for name in names if name in scalars), None)
        for names in (_RATE_NAMES, _CENTRE_NAMES)
    )
    values = _call_scipy(
        "loadmat", file, path, variable_names=[*chosen, *filter(None, (rate, centre))]
    )
    samples = values[chosen[0]]
    format = _layout(samples.dtype, samples.shape, f"{path}:{chosen[0]}").format
    return Recording(
        path,
        _interleave(samples),
        format,
        checks.positive(rate, values[rate].item()) if rate else None,
        centres=[(0, checks.real(centre, values[centre].item()))] if centre else [],
    )
