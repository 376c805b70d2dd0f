"""`@kernel`: a numba function that releases the GIL, is cached on disk, and imports numba only when first called."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from graphdb.runtime.progress import current_monitor

COMPILING_NOTE = "Compiling kernels for this machine; later runs reuse them, and `graphdb compile` does all at once."
UNSAVED_NOTE = "Compiled kernels cannot be saved"

_LOOKAHEAD = 48
_CACHED_BYTES = 2**20
_lock = threading.RLock()
_prepared: list[Kernel] = []


class Kernel:
    """Stands for a numba dispatcher, in Python and inside other kernels."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.options = options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """Call the compiled function, and compile or load it first if need be."""
        return (self._dispatcher or self._prepare())(*arguments)

    def __reduce__(self) -> str:
        return self.function.__name__

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self._prepare()._numba_type_

    def _prepare(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                # numba checks only a function's own file, and would keep using a stale copy of a callee.
                sources = b"".join(Path(file).read_bytes() for file in sorted(self._files()) if os.path.isfile(file))
                self.function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
                self._dispatcher = _dispatcher_for(self.function, self.options)
                _prepared.append(self)
        return self._dispatcher

    def _files(self) -> set[str]:
        """Return the source files of this kernel and of all kernels that it calls."""
        files = {self.function.__code__.co_filename}
        for name in self.function.__code__.co_names:
            callee = self.function.__globals__.get(name)
            if isinstance(callee, Kernel) and callee is not self:
                files |= callee._files()
        return files


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile `function` with numba on first use. Call it with positional arguments."""
    return Kernel(function)


def inlined(function: Callable[..., Any]) -> Kernel:
    """Make a small kernel for inner loops, which must neither allocate nor return arrays.

    It is compiled into its callers without reference counting, whose atomic updates would cost more than its work.
    """
    return Kernel(function, _nrt=False, forceinline=True)


@inlined
def prefetch_ahead(array: Any, indices: Any, place: int) -> None:
    """Prefetch for a later turn of a loop that reads `array[indices[place]]` for one place after another."""
    if array.size * array.itemsize > _CACHED_BYTES:
        prefetch(array, indices[min(place + _LOOKAHEAD, len(indices) - 1)])


def prefetch(array: Any, index: Any) -> None:
    """In a kernel: start loading `array[index]`, which will be needed soon. Any index is safe.

    A large graph's neighbours lie all over memory, and this lets the waits for several of them overlap.
    """


def _teach_prefetch() -> None:
    """Teach numba to compile `prefetch` into LLVM's prefetch instruction."""
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

    extending.type_callable(prefetch)(lambda _: lambda array, index: types.none)

    @extending.lower_builtin(prefetch, types.Array, types.Integer)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], signature.args[1], types.intp)
        offset = builder.mul(index, builder.extract_value(array.strides, 0))
        address = cgutils.pointer_add(builder, array.data, offset, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        for_reading, into_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(instruction, [address, for_reading, into_every_cache, as_data])
        return context.get_dummy_value()


def _dispatcher_for(function: Callable[..., Any], options: dict[str, bool]) -> Any:
    numba = _numba()
    compile_ = functools.partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        # Beside the source or, if that is read-only, in the user's cache folder.
        return _with_optional_cache(compile_(cache=True))
    except RuntimeError:
        pass
    try:
        numba.config.CACHE_DIR = _private_temporary_folder()
        return _with_optional_cache(compile_(cache=True))
    except (RuntimeError, OSError):
        return compile_()  # a function typed at a prompt has no file to be cached by


def _with_optional_cache(dispatcher: Any) -> Any:
    """Make a failure to save a compiled kernel, as on a full disk, a note. numba itself would fail the call."""
    if not (cache := getattr(dispatcher, "_cache", None)):
        return dispatcher
    save = cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        try:
            with _saving_alone(cache.cache_path):
                save(*arguments)
        except OSError as error:
            if monitor := current_monitor.get():
                monitor.note(f"{UNSAVED_NOTE} ({error.strerror}), so the next run compiles them again.")

    cache.save_overload = save_if_possible
    return dispatcher


@contextmanager
def _saving_alone(folder: str) -> Iterator[None]:
    """Lock the cache folder for the block.

    Two processes that save one kernel for different types at once would both take the same file name.
    """
    import fcntl  # Windows has none, and a server's client imports this module too

    with ExitStack() as stack:
        with suppress(OSError):  # not every file system has locks
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def saved_files() -> list[str]:
    """Return the cache files of the kernels that this process has used."""
    return sorted(
        str(file)
        for one in [*_prepared]
        if (cache := getattr(one._dispatcher, "_cache", None)) and cache.cache_path
        for file in Path(cache.cache_path).glob(f"*.{one.function.__qualname__}-*.nb[ic]")
    )


def cache_folder() -> Path:
    """Return the first writable one of the folders that kernels are saved in, without importing numba."""
    home = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME", "~/.cache")
    places = (
        os.environ.get("NUMBA_CACHE_DIR"),
        str(Path(__file__).with_name("__pycache__")),
        os.path.expanduser(f"{home}/numba"),
    )
    for place in filter(None, places):
        with suppress(OSError):
            os.makedirs(place, exist_ok=True)
            if os.access(place, os.W_OK):
                return Path(place)
    return Path(_private_temporary_folder())


def _private_temporary_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"graphdb-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)  # cached kernels are code: never load them from where others can write
    return str(folder)


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            if monitor := current_monitor.get():
                monitor.note(COMPILING_NOTE)

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    _teach_prefetch()
    return numba
