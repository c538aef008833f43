"""`jax.jit` with a memory: concrete calls take their executable from the cache."""

import contextlib
import functools
import gc
import inspect
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from types import MethodType
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from vortexsim.core import activity, cluster
from vortexsim.core.compiling import (
    compile_options,
    disk_cache,
    identity,
    internals,
    interpreter,
    mappings,
    threads,
)
from vortexsim.core.precision import is_staging, is_traced
from vortexsim_kernels import hardware, matrices

R = TypeVar("R")

# Enough threads that a small function never queues behind large ones.
_compiler = ThreadPoolExecutor(6, "vortexsim-compiler")
_pending: set[Future[Any]] = set()
_functions: "weakref.WeakSet[CompiledFunction[Any]]" = weakref.WeakSet()
# Threads that need one function at the same time must not each compile it.
_building = threading.RLock()


# What the cache holds in place of the program of a function that is better compiled.
NO_PROGRAM = False


class _Entry(NamedTuple):
    executable: Any  # its `Future`, or None for such a function
    results: Any  # the structure of the results
    shapes: list[jax.ShapeDtypeStruct]

    def run(self, leaves: list[Any]) -> Any:
        threads.stop_if_dropped()
        if not self.executable.done():
            with activity.phase("compiling"):
                self.executable.result()
        found = self.executable.result()(*leaves)
        return self.results.unflatten(_for_the_host(found))


def is_compiling() -> bool:
    return bool(_pending)


def _for_the_host(results: list[Any]) -> list[Any]:
    """Single numbers become NumPy's, since the host is about to branch on them."""
    return [result if result.ndim else np.asarray(result)[()] for result in results]


def _options(shapes: list[jax.ShapeDtypeStruct], thorough: bool) -> dict[str, Any]:
    if hardware.device().platform != "cpu":
        return compile_options.for_a_card()
    return compile_options.for_a_cpu(max((shape.size for shape in shapes), default=0), thorough)


@contextlib.contextmanager
def _in_a_hurry() -> Iterator[None]:
    """Tracing makes many objects and no garbage, and the collector would take a fifth of it."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


def _keep(key: str | None, code: Callable[[], Any], described: Any) -> None:
    if key and identity.source_is_as_loaded():
        # What cannot be stored still runs.
        with contextlib.suppress(internals.Changed, identity.Uncacheable):
            if (parts := code()) is not None:
                disk_cache.put(key, identity.dumps((parts, described)))


def _compile(lowered: Any, options: dict[str, Any], key: str | None, described: Any) -> Any:
    executable = lowered.compile(options)
    _keep(key, lambda: internals.serialised(executable), described)
    return executable


@contextlib.contextmanager
def for_many_cases() -> Iterator[None]:
    """A block, or a decorator, whose calls are so many that every function repays its compiling."""
    token = threads.serves_many.set(True)
    try:
        yield
    finally:
        threads.serves_many.reset(token)


def _may_interpret() -> bool:
    """On a card the arrays would have to travel, and several devices share their sums."""
    is_one_cpu = jax.device_count() == 1 and not hardware.takes_gpu_paths()
    return is_one_cpu and not threads.serves_many.get()


def _interpreted(program: interpreter.Program, types: Any) -> Future[Any]:
    (ready := Future[Any]()).set_result(interpreter.on_the_host(program, [t for _, t in types]))
    return ready


@functools.cache
def _link_solvers(platform: str) -> None:
    """JAX links LAPACK and its GPU kin when it lowers a call, and a cached function skips that."""
    matrix = np.eye(2, dtype=np.float32)
    with jax.core.eval_context():
        jax.jit(jax.lax.linalg.lu).lower(matrix)
        if platform != "cpu":
            jax.jit(matrices.eigenvalues_of).lower(matrix)


def _submit(job: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """In another thread, so that this one can trace the next function and take signals."""
    _pending.add(future := _compiler.submit(job, *arguments))
    future.add_done_callback(_pending.discard)
    return future


def _fetch(key: str, types: Any) -> _Entry | None:
    if (data := disk_cache.fetch(key)) is None:
        return None
    _link_solvers(hardware.platform())
    with internals.relying_on("the pickling of pytrees"):
        code, (results, shapes) = identity.loads(data)
    if code is NO_PROGRAM:
        return _Entry(None, results, [])
    executable = (
        _interpreted(code, types)
        if isinstance(code, interpreter.Program)
        else _submit(internals.loaded, code, hardware.device())
    )
    return _Entry(executable, results, [jax.ShapeDtypeStruct(*shape) for shape in shapes])


def _type(leaf: Any) -> tuple[tuple[int, ...], np.dtype]:
    """Weak types count as strong, so that a Python number and an array share a function."""
    leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)


def _on_device(leaves: list[Any]) -> list[jax.Array]:
    """`device_put` takes its time even over an array that is there already."""
    moved = iter(jax.device_put([leaf for leaf in leaves if not isinstance(leaf, jax.Array)]))
    return [leaf if isinstance(leaf, jax.Array) else next(moved) for leaf in leaves]


def _is_elsewhere(leaves: list[Any]) -> bool:
    """Whether other processes take part, or an array is tied to other devices."""
    if jax.device_count() == 1 and jax.default_backend() == "cpu":
        return False
    here = {hardware.device()}
    return jax.process_count() > 1 or any(
        isinstance(leaf, jax.Array) and leaf.committed and leaf.devices() != here for leaf in leaves
    )


def _unload() -> None:
    """Frees the machine code of this process. What is needed again comes back from the cache."""
    for one in list(_functions):
        one.unload()
    jax.clear_caches()
    gc.collect()


_watch = mappings.Watch(_unload)


class CompiledFunction(Generic[R]):
    """A function of pytrees of arrays. Under a transformation it is just `jax.jit` of it.

    A concrete call gives single numbers as NumPy scalars, since the host is about to branch on
    them. A `thorough` one runs so often that it repays a slow compile at any size. Any other goes
    to the `interpreter` if that suits it, except `for_many_cases`.
    Once the cache's `internals` have changed, concrete calls go to `jax.jit` too.
    """

    def __init__(self, function: Callable[..., R], static: tuple[str, ...], thorough: bool) -> None:
        functools.update_wrapper(self, function)
        self.__name__ = function.__name__
        self._function, self._static, self._thorough = function, static, thorough
        self._signature = inspect.signature(function)
        self.jitted = jax.jit(function, static_argnames=static)
        self._entries: dict[Any, _Entry] = {}
        self._last: dict[Any, R] = {}
        self._seen: set[Any] = set()
        _functions.add(self)

    def unload(self) -> None:
        """Drops its executables, but for those that are still on their way."""
        entries = list(self._entries.items())
        self._entries = {k: one for k, one in entries if one.executable in _pending}
        self._last = {}

    def __len__(self) -> int:
        """How many different executables it has needed."""
        return len(self._seen)

    def __get__(self, instance: Any, _: Any = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def _parts(self, args: Any, kwargs: Any) -> tuple[list[Any], Any, tuple[Any, ...]]:
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        static = tuple((name, bound.arguments.pop(name)) for name in self._static)
        return *jax.tree.flatten(tuple(bound.arguments.values())), static

    def _build(
        self, key: str | None, structure: Any, static: Any, types: Any, interprets: bool
    ) -> _Entry:
        results = None

        def flat(*leaves: Any) -> list[Any]:
            nonlocal results
            fixed, rest = dict(static), iter(structure.unflatten(leaves))
            args = [fixed[k] if k in fixed else next(rest) for k in self._signature.parameters]
            found, results = jax.tree.flatten(self.jitted(*args))
            return found

        flat.__name__ = self._function.__name__
        if key and not interprets:
            internals.keep_from_jaxs_cache(flat)
        given = [jax.ShapeDtypeStruct(*one) for one in types]
        with activity.phase("compiling"), _in_a_hurry(), jax.core.eval_context():
            traced = jax.jit(flat).trace(*given)
            code = interpreter.program_of(traced.jaxpr) if interprets else traced.lower()
        made = internals.result_types(traced)
        described = results, made
        if interprets:
            _keep(key, lambda: code or NO_PROGRAM, described)
            executable = code and _interpreted(code, types)
        else:
            executable = _submit(_compile, code, _options(given, self._thorough), key, described)
        return _Entry(executable, results, [jax.ShapeDtypeStruct(*shape) for shape in made])

    def _entry(self, leaves: list[Any], structure: Any, static: Any) -> _Entry:
        signature = structure, static, tuple(map(_type, leaves))
        if internals.have_changed():
            raise internals.Changed
        if not self._thorough and _may_interpret():
            entry = self._entry_for((*signature, True))
            if entry.executable:
                return entry
        return self._entry_for((*signature, False))

    def _entry_for(self, signature: tuple[Any, Any, Any, bool]) -> _Entry:
        """The signature ends with whether the function is to be interpreted."""
        name = signature, identity.settings()
        if (entry := self._entries.get(name)) is None:
            with _building:
                entry = self._entries.get(name) or self._new_entry(name, signature)
        return entry

    def _new_entry(self, name: Any, signature: tuple[Any, Any, Any, bool]) -> _Entry:
        _watch.make_room()
        try:
            key = identity.key(self._function, (signature, self._thorough))
        except identity.Uncacheable:
            key = None
        entry = (key and _fetch(key, signature[2])) or self._build(key, *signature)
        self._entries[name] = entry
        if entry.executable:
            self._seen.add(name)
        return entry

    @staticmethod
    def _needs_jit(leaves: list[Any]) -> bool:
        debugging = jax.config.jax_disable_jit or jax.config.jax_debug_nans  # type: ignore[attr-defined]
        return is_traced(leaves) or is_staging() or debugging or _is_elsewhere(leaves)

    def _without_the_cache(self, *args: Any, **kwargs: Any) -> R:
        """A concrete call through `jax.jit`, with results of the same types as from the cache."""
        found, structure = jax.tree.flatten(self.jitted(*args, **kwargs))
        return jax.tree.unflatten(structure, _for_the_host(found))

    def __call__(self, *args: Any, **kwargs: Any) -> R:
        leaves, structure, static = self._parts(args, kwargs)
        if self._needs_jit(leaves):
            return self.jitted(*args, **kwargs)
        with contextlib.suppress(internals.Changed):
            return self._entry(leaves, structure, static).run(leaves)
        return self._without_the_cache(*args, **kwargs)

    def remembered(self, *args: Any, **kwargs: Any) -> R:
        """A call that is not made again if one of the last two had the same values."""
        leaves, structure, static = self._parts(args, kwargs)
        if self._needs_jit(leaves):
            return self.jitted(*args, **kwargs)
        with contextlib.suppress(internals.Changed):
            entry = self._entry(leaves, structure, static)
            name = id(entry), *(np.asarray(leaf).tobytes() for leaf in leaves)
            last = self._last
            found = last[name] if name in last else entry.run(leaves)
            self._last = dict([*last.items()][-1:]) | {name: found}
            return found
        return self._without_the_cache(*args, **kwargs)

    def given(self, *first: Any) -> Callable[[Any], R]:
        """The function of its last argument, an array, for many calls with the same others."""
        ready: dict[Any, tuple[_Entry, list[Any]]] = {}

        def call(last: Any) -> R:
            with contextlib.suppress(internals.Changed):
                if is_traced(last) or _type(last) not in ready:
                    leaves, structure, static = self._parts((*first, last), {})
                    if self._needs_jit(leaves):
                        return self.jitted(*first, last)
                    entry = self._entry(leaves, structure, static)
                    ready[_type(last)] = entry, _on_device(leaves[:-1])
                entry, leaves = ready[_type(last)]
                return entry.run([*leaves, last])
            return self._without_the_cache(*first, last)

        return call

    def ahead(self, *args: Any, **kwargs: Any) -> R:
        """Starts to compile for a later call, and gives the shapes of its results.

        Those can stand in for arrays here, so a chain of functions compiles while it is traced.
        """
        leaves, structure, static = self._parts(args, kwargs)
        if not self._needs_jit(leaves):
            with contextlib.suppress(internals.Changed):
                entry = self._entry(leaves, structure, static)
                return entry.results.unflatten(entry.shapes)
        return self.jitted.eval_shape(*args, **kwargs)


def compiled(function: Callable[..., R]) -> CompiledFunction[R]:
    return CompiledFunction(function, (), False)


def compiled_with(
    *static: str, thorough: bool = False
) -> Callable[[Callable[..., R]], CompiledFunction[R]]:
    """As `compiled`, for a function of which the named arguments are no arrays."""
    return lambda function: CompiledFunction(function, static, thorough)


def cache_transformations() -> None:
    """Also keeps what `jax.jit`, `grad` and `vmap` compile, by setting JAX's own cache folder.

    It leaves a folder that is set already. It does nothing in a cluster job, whose processes must
    all run the very same program, and may not have the same cache.

    It is the one call that changes a global setting of JAX.

    Example:
        >>> vortexsim.cache_transformations()
    """
    is_wanted = cluster.size() == 1 and not jax.config.values["jax_compilation_cache_dir"]
    if is_wanted and (home := disk_cache.folder()):
        disk_cache.prune(home)
        jax.config.update("jax_compilation_cache_dir", str(home / disk_cache.TRANSFORMED))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
