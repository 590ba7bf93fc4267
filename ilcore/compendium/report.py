"""The ledger of the paper's results, and the project's report. Run ``make report``."""

from pathlib import Path

import pandas as pd

from ilcore.compendium.manifest import FIGURES, read_manifest
from ilcore.errors import InputError
from ilcore.support.checks import listed
from ilcore.support.files import ROOT, atomic_path, write_text

PAPER = ROOT / "paper"
_INTRODUCTION = """# Ledger

How each result, figure and table of the paper fared. `make report` writes this page from the findings
that the notebooks record in `figures/manifest.json`. Results are named by their LaTeX labels, and
section A is the appendix.
"""


def build_ledger(folder: Path = FIGURES) -> pd.DataFrame:
    """Each result in ``paper/results.csv`` with its notebook, file, verdict and evidence."""
    manifest, results = read_manifest(folder), pd.read_csv(PAPER / "results.csv", dtype=str)
    saved = manifest["tables"] | manifest["figures"]
    findings = {
        label: each for label, each in manifest["findings"].items() if each["shown_in"] in saved
    }
    if missing := [label for label in results["label"] if label not in findings]:
        raise InputError(
            f"No notebook has recorded {listed(missing)} with a figure or table. Run make."
        )
    entries = [findings[label] for label in results["label"]]
    return results.assign(
        notebook=[entry["notebook"] for entry in entries],
        file=[saved[entry["shown_in"]]["files"][0] for entry in entries],
        verdict=[entry["verdict"] for entry in entries],
        evidence=[entry["evidence"] for entry in entries],
    )


def ledger_page(ledger: pd.DataFrame) -> str:
    """The ledger as Markdown."""
    counts = ", ".join(
        f"{verdict}: {count}" for verdict, count in ledger["verdict"].value_counts().items()
    )
    lines = [_INTRODUCTION, f"{len(ledger)} entries; {counts}.\n"]
    lines += ["| § | Result | Verdict | Evidence | Notebook and figure |", "|---|---|---|---|---|"]
    lines += [
        f"| {row.section} | {row.kind}: {row.subject} (`{row.label}`) | {row.verdict} | {row.evidence} "
        f"| [{row.notebook}](../notebooks/{row.notebook}.ipynb), [{Path(row.file).name}](../figures/{row.file}) |"
        for row in ledger.itertuples()
    ]
    return "\n".join(lines) + "\n"


def compile_report(target: Path) -> None:
    """Typeset ``paper/report.typ``, which reads its numbers from the generated files."""
    import typst

    with atomic_path(target) as scratch:
        scratch.write_bytes(
            typst.compile(str(PAPER / "report.typ"), root=str(ROOT), ignore_system_fonts=True)
        )


def main() -> None:
    """Write the ledger and the PDF."""
    ledger = build_ledger()
    write_text(PAPER / "ledger.csv", ledger.to_csv(index=False, lineterminator="\n"))
    write_text(ROOT / "docs" / "ledger.md", ledger_page(ledger))
    compile_report(PAPER / "report.pdf")
    print("Wrote paper/report.pdf and docs/ledger.md")


if __name__ == "__main__":
    main()
