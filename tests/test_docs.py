"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest

from ilcore.compendium.execute import bundled_notebooks
from ilcore.diet import load_regimen
from ilcore.support.files import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "(?:python|sh|toml)")],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch, ilcore_cli):
    shutil.copytree(DATA / "examples", tmp_path / "data" / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in blocks(page, "python"):
        exec(code, namespace)
    for text in blocks(page, "toml"):
        (tmp_path / "own.toml").write_text(text)
        assert len(load_regimen(tmp_path / "own.toml").bounds)
    # The other commands run for minutes or until stopped, and have tests of their own.
    for line in re.findall(
        r"^(?:\.venv/bin/)?ilcore ((?:fit|learn|diet) .*)",
        "".join(blocks(page, "sh")),
        re.MULTILINE,
    ):
        command, _, target = line.partition("#")[0].partition(">")
        done = ilcore_cli(*shlex.split(command))
        assert done.returncode == 0, done.stderr
        if target:
            (tmp_path / target.strip()).write_text(done.stdout)


@every_page
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings
            ]


def test_the_readme_lists_every_notebook():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [name for name in bundled_notebooks() if f"notebooks/{name}.ipynb" not in readme] == []
