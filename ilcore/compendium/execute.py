"""Find notebooks and run them through papermill."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import joblib
import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from ilcore.compendium.kernel import Kernel
from ilcore.compendium.manifest import FIGURES, output_folder, scratch_folder
from ilcore.compendium.outputs import keep_outputs
from ilcore.compendium.parameters import assigned_names
from ilcore.errors import IlcoreError, InputError
from ilcore.support.checks import Record, listed, lookup
from ilcore.support.files import IS_CHECKOUT, NOTEBOOKS, ROOT, atomic_path

# The notebooks of these folders share cached solves, so they run in order. All else runs side by side.
_CHAINS, _MOST_AT_ONCE = ("experiments/", "diet/"), 4
Job = tuple[str, Path, Path, Record]
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


class NotebookError(IlcoreError):
    """A cell failed. ``bad_input`` is true if it refused a parameter or a file."""

    def __init__(self, message: str, bad_input: bool = False) -> None:
        super().__init__(message)
        self.bad_input = bad_input


def bundled_notebooks() -> dict[str, Path]:
    """The compendium by name, in running order."""
    paths = [*sorted(NOTEBOOKS.glob("*.ipynb")), *sorted(NOTEBOOKS.glob("[!.]*/*.ipynb"))]
    return {path.relative_to(NOTEBOOKS).with_suffix("").as_posix(): path for path in paths}


def select(names: Sequence[str]) -> dict[str, Path]:
    """Notebooks by path, name ("diet/02_cohort", "cohort") or folder ("diet"); all by default."""
    known = bundled_notebooks()
    chosen = {} if names else known
    for name in names:
        short = name.removeprefix("notebooks/").removesuffix(".ipynb").rstrip("/")
        matches = {
            key: path
            for key, path in known.items()
            if short in (key, *key.split("/"), path.stem.lstrip("0123456789_"))
            or Path(name).resolve() in (path, path.parent)
        }
        if Path(name).is_file() and Path(name).resolve() not in known.values():
            matches = {Path(name).stem: Path(name).resolve()}
        if not matches:
            lookup(short, list(known), "notebook")
        chosen |= matches
    return chosen


def parameter_names(path: Path) -> list[str]:
    """The names in a notebook's parameters cell."""
    try:
        cells = nbformat.read(path, as_version=4).cells
    except (ValueError, nbformat.ValidationError) as error:
        raise InputError(f"{path} is not a notebook: {error}") from None
    tagged = [cell for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    return [name for cell in tagged for name in assigned_names(cell.source)]


def reproduce(
    names: Sequence[str], quick: bool, out: Path | None, overrides: Mapping[str, object]
) -> tuple[Path, list[NotebookError]]:
    """Run each notebook, going on past any that fails. Returns the folder and the failures."""
    chosen = select(names)
    accepted = {name: parameter_names(path) for name, path in chosen.items()}
    known = sorted({key for keys in accepted.values() for key in keys})
    for key in overrides:
        lookup(key, known, "parameter")
    if flags := [key for key in overrides if key in ("quick", "out")]:
        raise InputError(f"Set {listed(flags)} with --quick and --out, not with -p.")
    if out is None:
        changed = set(overrides) - {"workers", "scheduler"}
        as_published = IS_CHECKOUT and Path.cwd().is_relative_to(ROOT) and not changed
        out = (
            FIGURES if as_published and not quick else scratch_folder("quick" if quick else "full")
        )
    folder = output_folder(out, quick)
    executed = (ROOT / "build" if folder == FIGURES else folder) / "notebooks"

    values = {"quick": quick, "out": str(folder), **overrides}
    chains: dict[str, list[Job]] = {}
    for name, path in chosen.items():
        own = {key: value for key, value in values.items() if key in accepted[name]}
        chain = next((each for each in _CHAINS if name.startswith(each)), name)
        chains.setdefault(chain, []).append((name, path, executed / f"{name}.ipynb", own))
    longest_first = sorted(chains.values(), key=len, reverse=True)
    workers = min(len(chains), joblib.cpu_count(), _MOST_AT_ONCE)
    pool = joblib.Parallel(1 if overrides.get("workers") in (1, "1") else workers, batch_size=1)
    with TemporaryDirectory() as claims:
        lanes = pool(
            joblib.delayed(_run_lane)(longest_first, Path(claims), Path.cwd())
            for _ in range(pool.n_jobs)
        )
    return folder, [NotebookError(*failure) for failures in lanes for failure in failures]


def _unclaimed(chains: Sequence[Sequence[Job]], claims: Path) -> Iterator[Job]:
    """The jobs of each chain that no other process has taken by the time it is asked for."""
    for index, jobs in enumerate(chains):
        try:
            (claims / str(index)).mkdir()
        except FileExistsError:
            continue
        yield from jobs


def _run_lane(
    chains: Sequence[Sequence[Job]], claims: Path, folder: Path
) -> list[tuple[str, bool]]:
    """Run jobs until none is left, and return the failures.

    Imports take as long as most notebooks do, so the bundled ones share a kernel until one fails.
    """
    os.chdir(folder)
    failures, bundled = [], bundled_notebooks().values()
    with ExitStack() as running:
        shared = running.enter_context(Kernel())
        for name, source, target, parameters in _unclaimed(chains, claims):
            print(f"Running {name}", file=sys.stderr)
            started = time.monotonic()
            try:
                execute(name, source, target, parameters, shared if source in bundled else None)
                if parameters.get("out") == str(FIGURES) and source in bundled:
                    keep_outputs(name, target)
                print(f"Finished {name} in {time.monotonic() - started:.0f} s", file=sys.stderr)
            except NotebookError as error:
                failures.append((str(error), error.bad_input))
                running.close()
                shared = running.enter_context(Kernel())
    return failures


def execute(
    name: str, source: Path, target: Path, parameters: Record, shared: Kernel | None = None
) -> None:
    """Run one notebook in the caller's folder. ``target`` gets its cells even if one fails."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    failure = None
    with atomic_path(target) as scratch, Kernel() as own:
        try:
            papermill.execute_notebook(
                source,
                scratch,
                parameters,
                kernel_name=_KERNEL["name"],
                km=shared or own,
                cwd=Path.cwd(),
                progress_bar=False,
                request_save_on_cell_execute=False,
                stderr_file=sys.stderr,
                extra_arguments=["--log-level=CRITICAL"],
            )
        except papermill.PapermillExecutionError as error:
            first_line = error.source.strip().splitlines()[0]
            failure = NotebookError(
                f"{name} failed in cell [{error.exec_count}] ({first_line}): "
                f"{error.ename}: {error.evalue}\nThe executed notebook is {target}",
                bad_input=error.ename in ("InputError", "InfeasibleError"),
            )
        except DeadKernelError:
            # papermill has written nothing, so there is no notebook to keep.
            raise NotebookError(
                f"{name} failed: its kernel died, perhaps for lack of memory."
            ) from None
    if failure:
        raise failure
    if shared:
        shared.forget()


def refresh(names: Sequence[str]) -> None:
    """Execute notebooks in place with their defaults, keeping nothing of this computer."""
    for name, path in select(names).items():
        print(f"Refreshing {name}", file=sys.stderr)
        executed = scratch_folder("refresh") / f"{name}.ipynb"
        execute(name, path, executed, {})
        notebook = nbformat.read(executed, as_version=4)
        notebook.metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
        for index, cell in enumerate(notebook.cells):
            cell.id = f"cell-{index}"
            cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
            if cell.cell_type == "code":
                cell.outputs = [item for item in cell.outputs if item.get("name") != "stderr"]
        with atomic_path(path) as scratch:
            nbformat.write(nbformat.from_dict(notebook), scratch)


if __name__ == "__main__":
    refresh(sys.argv[1:])
