"""Run many independent solves in parallel, and keep each as it finishes."""

import hashlib
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import joblib
from tqdm import tqdm

from ilcore.errors import InputError, SolverError
from ilcore.support.checks import as_count
from ilcore.support.files import PACKAGE, atomic_path, cache_folder

Task = TypeVar("Task")
Result = TypeVar("Result")

_SOLVER_CODE = ("support/*.py", "numerics/*.py", "core/*.py", "linear/**/*.py", "solve.py")
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "highspy", "pyscipopt", "pyomo", "daqp", "numba")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_DIED = (
    "A worker died, perhaps for lack of memory. Finished results are kept: run it again to resume."
)


def run_batch(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    label: str,
    workers: int | None = None,
    progress: bool = True,
    scheduler: str | None = None,
) -> list[Result]:
    """``[function(task) for task in tasks]``, on all cores, ``workers`` of them, or Dask.

    Each result is stored in the cache under a hash of its task's ``repr`` and of the solver code.
    A run that was killed therefore resumes, and a result is never reused after either changes.
    """
    jobs = -1 if workers is None else as_count(workers, "workers", 1)
    folder = cache_folder() / "results" / f"{function.__name__}-{code_fingerprint(function)}"
    paths = [folder / f"{_digest(repr(task))}.pickle" for task in tasks]
    results = {path: _load(path) for path in paths}
    missing = {path: task for path, task in zip(paths, tasks) if results[path] is None}
    if missing:
        stream = (
            _on_dask(function, missing, scheduler) if scheduler else _here(function, missing, jobs)
        )
        done = len(results) - len(missing)
        results.update(
            tqdm(stream, label, len(results), initial=done, disable=not progress, mininterval=1)
        )
    return [results[path] for path in paths]


@cache
def code_fingerprint(function: Callable[..., object]) -> str:
    """A hash of the solvers, the function's own subpackage and the libraries' versions."""
    own = Path(function.__code__.co_filename)
    files = [file for pattern in _SOLVER_CODE for file in PACKAGE.glob(pattern)]
    if PACKAGE in own.parents:
        files += (PACKAGE / own.relative_to(PACKAGE).parts[0]).rglob("*.py")
    elif own.is_file():
        files.append(own)
    sources = sorted(file.read_text("utf-8") for file in files)
    return _digest(repr((sources, [version(name) for name in _NUMERICAL_LIBRARIES])))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _load(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _keep(path: Path, result: Result) -> tuple[Path, Result]:
    with atomic_path(path) as scratch:
        scratch.write_bytes(pickle.dumps(result))
    return path, result


def _run_and_keep(
    function: Callable[[Task], Result], path: Path, task: Task
) -> tuple[Path, Result]:
    return _keep(path, function(task))


def _here(
    function: Callable[[Task], Result], tasks: dict[Path, Task], jobs: int
) -> Iterator[tuple[Path, Result]]:
    # Starting processes takes longer than one task does.
    jobs = jobs if len(tasks) > 1 else 1
    # Whatever joblib is set to: a forked worker inherits locks, and threads share the solvers.
    pool = joblib.Parallel(jobs, backend="loky", return_as="generator_unordered")
    try:
        yield from pool(joblib.delayed(_run_and_keep)(function, *item) for item in tasks.items())
    except BrokenProcessPool as error:
        raise SolverError(_DIED) from error


def _on_dask(
    function: Callable[[Task], Result], tasks: dict[Path, Task], address: str
) -> Iterator[tuple[Path, Result]]:
    """Workers need not share a disk with the caller, so results are stored here."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install '.[dask]' in the checkout.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        expected = code_fingerprint(function)
        futures = client.map(
            _run_if_same_code, list(tasks.values()), work=function, expected=expected, pure=False
        )
        path_of = dict(zip(futures, tasks))
        finished, last_seen = as_completed(futures, loop=client.loop), time.monotonic()
        while not finished.is_empty():
            for future in finished.next_batch(block=False):
                try:
                    yield _keep(path_of[future], future.result())
                except KilledWorker as error:
                    raise SolverError(_DIED) from error
            # A scheduler that has lost every worker would wait for another for ever.
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_SECONDS:
                raise SolverError(_DIED)
            time.sleep(0.1)


def _run_if_same_code(task: Task, work: Callable[[Task], Result], expected: str) -> Result:
    if code_fingerprint(work) != expected:
        raise InputError("A Dask worker has other ilcore code or library versions than this one.")
    return work(task)
