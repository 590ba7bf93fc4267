"""One run of one notebook: where its figures, tables and findings go."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from IPython.display import Image, display

from ilcore import plots
from ilcore.compendium.manifest import FIGURES, output_folder, record, scratch_folder
from ilcore.compendium.parameters import cast_parameters
from ilcore.support.checks import Record, as_count, lookup
from ilcore.support.files import DATA as DATA
from ilcore.support.files import atomic_path, write_text
from ilcore.support.files import project_toml as project_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERDICTS = ("reproduced", "holds with a correction", "differs", "cannot be checked", "implemented")
# A source that begins so has taken the place of real data that could not be had.
STAND_INS = ("simulated cohort", "simulated stand-in")
# These say where and how a notebook runs, and change no result.
_UNRECORDED = ("out", "quick", "seed", "workers", "scheduler")


class Run:
    """Saves a notebook's results, and enters each in the folder's manifest."""

    def __init__(self, notebook: str, parameters: Record) -> None:
        self.notebook, self.parameters = notebook, parameters
        self.data = "constructed example"
        self._simulated_cohort = False
        self._has_stand_in = False
        self._private, self._withheld = False, ""

    @property
    def folder(self) -> Path:
        """The output folder."""
        if self._private and Path(self.parameters["out"] or FIGURES).resolve() == FIGURES:
            return scratch_folder("own")
        return output_folder(self.parameters["out"], self.parameters["quick"], self._has_stand_in)

    def use_data(self, source: str) -> None:
        """Name the data behind what is saved from now on. Figures of simulated data say so."""
        self.data = source
        self._simulated_cohort |= source == "simulated cohort"
        self._has_stand_in |= source.startswith(STAND_INS)
        print(f"Data: {source}")

    def log(self, message: str) -> None:
        """Report something that varies between runs, such as a time."""
        print(message, file=sys.stderr)

    def figure(self, name: str, figure: "Figure") -> None:
        """Save it as PNG and PDF, and show it."""
        notes = [self.data] if self.data.startswith(("simulated", "sample")) else []
        notes += ["quick run"] if self.parameters["quick"] else []
        with plots.theme.theme():
            plots.theme.stamp(figure, " · ".join(notes))
            # Drawing takes most of the time, so the figure is measured once and not for each file.
            figure.set_layout_engine(None)
            extent = figure.get_tightbbox().padded(0.1)
            with atomic_path(self.folder / f"{name}.png") as scratch:
                figure.savefig(scratch, dpi=130, bbox_inches=extent, metadata={"Software": None})
            with atomic_path(self.folder / f"{name}.pdf") as scratch:
                figure.savefig(scratch, bbox_inches=extent, metadata={"CreationDate": None})
            preview = io.BytesIO()
            figure.savefig(preview, format="png", dpi=80, bbox_inches=extent)
        self._record("figures", name, files=[f"{name}.png", f"{name}.pdf"])
        display(Image(preview.getvalue(), alt=name))

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Save it as CSV, and return it."""
        text = table.to_csv(float_format="%.8g", lineterminator="\n")
        write_text(self.folder / "tables" / f"{name}.csv", text)
        self._record("tables", name, files=[f"tables/{name}.csv"])
        return table

    def page(self, name: str, html: str) -> None:
        """Save a web page."""
        write_text(self.folder / f"{name}.html", html)
        self._record("tables", name, files=[f"{name}.html"])

    def use_own_files(self) -> None:
        """Keep results from a user's files out of any folder that holds published figures."""
        self._private = True
        self.use_data("the user's files")

    def finding(self, label: str, verdict: str, evidence: str, shown_in: str) -> None:
        """Print and record how the paper's result with this LaTeX label fared."""
        lookup(verdict, VERDICTS, "verdict")
        if self._simulated_cohort:
            verdict, evidence = "cannot be checked", f"On the simulated cohort: {evidence}"
        if is_withheld := self._withheld and verdict != "implemented":
            verdict, evidence = "cannot be checked", f"Not judged: {self._withheld}."
        self._record("findings", label, verdict=verdict, evidence=evidence, shown_in=shown_in)
        sample = "(quick run) " if self.parameters["quick"] else ""
        heading = "" if is_withheld else f"{verdict.capitalize()}. "
        print(f"[{label}] {sample}{heading}{evidence}")

    def judge_only_if(self, is_comparable: object, otherwise: str) -> None:
        """Withhold all later verdicts from a run that is too small, or not in the paper's setting."""
        self._withheld = "" if is_comparable else otherwise

    def depends(self, label: str, agrees: object, evidence: str, shown_in: str) -> None:
        """A finding on a result that rests on unpublished choices, so that a mismatch refutes nothing."""
        self.finding(label, "reproduced" if agrees else "cannot be checked", evidence, shown_in)

    def compare(self, label: str, agrees: object, evidence: str, shown_in: str) -> None:
        """A finding that is "reproduced" if the measurement agrees, and "differs" if not."""
        self.finding(label, "reproduced" if agrees else "differs", evidence, shown_in)

    def correction(
        self, label: str, fails: object, repaired: object, evidence: str, shown_in: str
    ) -> None:
        """A finding on whether a statement ``fails`` as printed, and holds once ``repaired``."""
        verdict = (
            "reproduced" if not fails else "holds with a correction" if repaired else "differs"
        )
        self.finding(label, verdict, evidence, shown_in)

    def _record(self, section: str, name: str, **details: object) -> None:
        settings = {k: v for k, v in self.parameters.items() if k not in _UNRECORDED}
        entry = {"notebook": self.notebook, "parameters": settings, "data": self.data}
        entry |= {"seed": self.parameters["seed"], "quick": self.parameters["quick"]}
        record(self.folder, section, name, entry | details)


def start(notebook: str, namespace: Record, /, **types: object) -> Run:
    """Begin a notebook, in the cell after its parameters: ``start(name, globals(), r=int)``.

    It casts ``quick``, ``out``, ``seed`` and each name in ``types`` in place.
    """
    parameters = cast_parameters(namespace, {"quick": bool, "out": str, "seed": int, **types})
    as_count(parameters["seed"], "seed")
    namespace.update(parameters)
    return Run(notebook, parameters)
