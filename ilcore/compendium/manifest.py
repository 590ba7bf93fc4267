"""The record of what an output folder holds, and the rule that protects a full run's."""

import json
from pathlib import Path

from filelock import FileLock

from ilcore.errors import InputError
from ilcore.support.checks import Record
from ilcore.support.files import IS_CHECKOUT, ROOT, cache_folder, write_text

FORMAT = 1
FIGURES = ROOT / "figures"
# The real data for which a simulation can stand in.
_DOWNLOADED = ("NHANES", "RTS-GMLC", "Sioux Falls")


def read_manifest(folder: Path) -> Record:
    """Its ``figures``, ``tables`` and ``findings``, each by name."""
    path = folder / "manifest.json"
    if not path.is_file():
        return {"format": FORMAT, "figures": {}, "tables": {}, "findings": {}}
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        if manifest["format"] != FORMAT:
            raise ValueError(f"it has format {manifest['format']}, and this ilcore reads {FORMAT}")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not an ilcore manifest: {error}.") from None
    return manifest


def record(folder: Path, section: str, name: str, entry: Record) -> None:
    """Add one entry. Notebooks may run side by side, so this takes a lock."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_folder() / "manifest.lock"):
        manifest = read_manifest(folder)
        manifest[section][name] = entry
        text = json.dumps(manifest, indent=1, sort_keys=True, ensure_ascii=False, allow_nan=False)
        write_text(folder / "manifest.json", text + "\n")


def scratch_folder(kind: str) -> Path:
    """Where a run writes when no folder is named."""
    inside = IS_CHECKOUT and Path.cwd().is_relative_to(ROOT)
    return (ROOT / "build" if inside else Path.cwd() / "ilcore-output") / kind


def output_folder(out: str | Path, quick: bool, simulated: bool = False) -> Path:
    """``out``, unless that would put quick or simulated results over a full run's."""
    kind = "quick" if quick else "simulated" if simulated else "full"
    if not out:
        return scratch_folder(kind)
    folder = Path(out).expanduser().resolve()
    if kind == "full":
        return folder
    entries = read_manifest(folder)["figures"].values()
    full = [entry for entry in entries if not entry["quick"]]
    at_risk = full if quick else [entry for entry in full if entry["data"].startswith(_DOWNLOADED)]
    return folder.parent / "build" / kind if folder == FIGURES or at_risk else folder
