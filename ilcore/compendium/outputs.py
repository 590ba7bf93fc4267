"""What each cell printed in the last full run, kept beside the figures for the site to show."""

import json
from pathlib import Path

import nbformat

from ilcore.compendium.manifest import FIGURES
from ilcore.support.checks import Record
from ilcore.support.files import write_text

FORMAT = 1


def keep_outputs(name: str, executed: Path) -> None:
    """Store the outputs of each code cell. A saved figure is stored as its name, and any other whole."""
    cells = [
        [kept for output in cell.outputs if (kept := _slimmed(output))]
        for cell in nbformat.read(executed, as_version=4).cells
        if cell.cell_type == "code" and "injected-parameters" not in cell.metadata.get("tags", ())
    ]
    text = json.dumps({"format": FORMAT, "cells": cells}, indent=1, ensure_ascii=False)
    write_text(FIGURES / "outputs" / f"{name}.json", text + "\n")


def _slimmed(output: Record) -> Record | None:
    data = output.get("data", {})
    if "image/png" in data:
        name = output.get("metadata", {}).get("image/png", {}).get("alt")
        is_saved = name and (FIGURES / f"{name}.png").is_file()
        return {"figure": name} if is_saved else {"png": data["image/png"]}
    if "image/svg+xml" in data:
        return {"svg": data["image/svg+xml"]}
    if output.get("name") == "stdout":
        return {"text": output["text"]}
    if not data or any("widget" in kind for kind in data):
        return None
    if "text/html" in data:
        return {"html": data["text/html"]}
    return {"text": data["text/plain"] + "\n"} if "text/plain" in data else None
