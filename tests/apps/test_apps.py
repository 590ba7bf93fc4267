"""Both tools in real Chromium, against the library's own numbers; and the dashboard's threading."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import requests
from playwright.sync_api import expect, sync_playwright

from ilcore import diet
from ilcore.apps import dashboard
from ilcore.diet.foods.matching import everyday_names
from ilcore.diet.foods.wording import rounded
from ilcore.support.files import DATA

EXAMPLE = DATA / "examples" / "foods.csv"
DIARY = (
    b"person,date,food,g\n<b>Ann</b>,1,Bread,150\n<b>Ann</b>,1,Fish,120\n=2+3,1,Fast Foods,600\n"
)
FEAST = "\n".join(
    ["food", *(f"80 g {' '.join(name)}" for name, _, _ in everyday_names()[:900:22])]
).encode()
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    scratch = dict.fromkeys(
        ("TMPDIR", "ILCORE_CACHE", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"), str(folder)
    )
    command = [sys.executable, "-m", "ilcore", "app", "--port", "0", "--no-browser"]
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | scratch, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            yield re.search(r"http://\S+", child.stdout.readline())[0], folder
        finally:
            child.terminate()


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("ILCORE_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "No Chromium on PATH or in ILCORE_CHROMIUM"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-quic", "--no-proxy-server"]
        )


@pytest.fixture
def page(browser, server):
    tab = browser.new_page(viewport={"width": 1366, "height": 860})
    hosts = set()
    tab.on("response", lambda response: hosts.add(urlsplit(response.url).hostname))
    tab.goto(server[0])
    yield tab
    tab.close()
    assert hosts - {None} == {"127.0.0.1"}


def shown(page, nutrient):
    return page.locator(f"[data-nutrient={nutrient}] td.after")


def expect_plan(page, plan):
    for nutrient in ("sodium_mg", "carbohydrate_g", "energy_kcal", "sugar_g"):
        expect(shown(page, nutrient)).to_have_text(rounded(plan.steps[-1].nutrients[nutrient]))


def upload(page, name, content):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload diary").click()
    chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": content})


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return Path(started.value.path()).read_bytes().decode("utf-8-sig")


def expect_fit_on_laptop_and_tablet(page, name):
    overflow = (
        "[...document.querySelectorAll('.il-app, .il-results, .card')].some(e => "
        "e.scrollWidth > e.clientWidth + 1)"
    )
    for width in range(560, 1500, 20):
        page.set_viewport_size({"width": width, "height": 860})
        assert not page.evaluate(overflow), width
    for device, width, height in (("tablet", 768, 1024), ("laptop", 1366, 860)):
        page.set_viewport_size({"width": width, "height": height})
        if folder := os.environ.get("ILCORE_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{device}.png")
        assert not page.evaluate(overflow)


def test_the_recommender(page, server):
    page.get_by_role("link", name="Nutrition recommender").click()
    client = {"sex": "female", "age": 55}
    plan = diet.recommend(EXAMPLE, prefer=["less sodium"], **client)
    expect_plan(page, plan)
    expect_fit_on_laptop_and_tablet(page, "recommender")
    page.locator(".il-toolbar .noUi-handle").press("Home")
    expect_plan(page, plan.up_to(0))
    page.locator(".il-toolbar .noUi-handle").press("End")
    expect_plan(page, plan)

    upload(page, "<img src=x>$a$.csv", DIARY)
    expect_plan(
        page, diet.recommend(("d", DIARY), prefer=["less sodium"], person="<b>Ann</b>", **client)
    )
    expect(page.get_by_role("status")).to_contain_text("<img src=x>$a$.csv")
    page.get_by_label("Person").select_option(label="=2+3")
    page.get_by_label("Regimen").select_option(label="Low-carbohydrate")
    plan = diet.recommend(
        ("<img src=x>$a$.csv", DIARY), "low-carb", ["less sodium"], person="=2+3", **client
    )
    expect_plan(page, plan)
    assert download(page, "Download CSV") == plan.to_csv()
    assert download(page, "Download printable page") == plan.to_html()

    upload(page, "bad.csv", b"date,food,g\n1,<i>Bred</i>,50")
    expect(page.get_by_role("alert")).to_contain_text("row 2: '<i>Bred</i>'")
    expect_plan(page, plan)

    page.get_by_label("Fast Foods (198 g)").fill("9")
    page.keyboard.press("Enter")
    page.get_by_label("Keep as now").select_option(label="Fast Foods (pizza, taco, pasta dish)")
    expect(page.get_by_role("alert")).to_contain_text("Fast Foods locked")
    expect(page.get_by_label("Fast Foods (198 g)")).to_have_value("9")
    expect(page.get_by_role("link", name="Download CSV")).to_have_count(0)
    page.get_by_role("button", name="Fast Foods ×").click()
    expect_plan(page, diet.recommend({"Fast Foods": 9}, "low-carb", ["less sodium"], **client))
    assert not [
        file for file in server[1].rglob("*") if file.is_file() and b"Ann</b>" in file.read_bytes()
    ]


def test_foods_are_searched_corrected_and_turned_down(page, real_data):
    page.get_by_role("link", name="Nutrition recommender").click()
    client = {"prefer": ["less sodium"], "sex": "female", "age": 55}
    first = diet.recommend(EXAMPLE, **client).steps[0].actions[0]
    page.get_by_label("Turn down").select_option(label=first.advice)
    plan = diet.recommend(EXAMPLE, reject=[first.key], **client)
    expect(page.locator(".changes li")).to_have_text(
        [a for step in plan.steps for a in step.advice]
    )
    page.get_by_role("button", name=f"{first.key} ×").click()
    expect(page.locator(".changes li").first).to_have_text(first.advice)

    upload(page, "mine.csv", b"food\n2 slices toast\n1 cup zorblax soup")
    expect(page.get_by_role("alert")).to_contain_text("row 3: '1 cup zorblax soup'")
    page.get_by_label("1 cup zorblax soup").select_option(label="Soup, NFS")
    expect(page.get_by_role("status").first).to_contain_text("mine.csv: 1 day")
    page.get_by_label("2 slices toast").select_option(label="Bread, whole wheat, toasted")
    page.get_by_label("Search foods").press_sequentially("100 g avoc")
    page.get_by_role("button", name="100 g · Avocado, raw").click()
    same = b"food\n2 slices whole wheat toast\n1 cup soup\n100 g avocado"
    expect_plan(page, diet.recommend(("same", same), **client))


def test_the_dashboard(page):
    page.get_by_role("link", name="Diet dashboard").click()
    cohort = diet.load_cohort().sample(12)
    expect(
        page.get_by_text("Simulated cohort." if cohort.simulated else "Real cohort:")
    ).to_be_visible()
    expect(page.locator(".summary")).to_contain_text("MGIL at r = 2, paper mode")
    expect_fit_on_laptop_and_tablet(page, "dashboard")

    page.get_by_label("People").select_option(label="everyone")
    expect(page.get_by_text(re.compile(r"\d+ of \d+ days$"))).to_be_visible()
    expect(page.locator(".summary")).to_have_count(0)
    page.get_by_label("Mode", exact=True).select_option(label="practical")
    page.get_by_label("Prefer first").select_option(label="less sugar")
    page.get_by_label("People").select_option(label="12 at random")
    results = diet.run_plans(cohort, prefer=["less sugar"], most_r=4, progress=False)
    for key, r in (("Home", 1), ("End", 4)):
        page.locator(".noUi-handle").press(key)
        expect(page.locator(".summary")).to_contain_text(
            f"r = {r}, practical mode, preferring less sugar"
        )
        rows = results[results["r"] == r]
        expect(shown(page, "sugar_g")).to_have_text(
            rounded(diet.nutrients_of(rows)["sugar_g"].mean())
        )
        expect(page.locator("[data-food=Bread] td.after")).to_have_text(
            f"{rows['Bread'].mean():.2f}"
        )


def test_long_plans_print_on_one_sheet(browser):
    everything = dict.fromkeys(diet.food_table().index, 0.6)
    wishes = ["less sodium", "more protein", "more iron", "less sugar"]
    tab = browser.new_page()
    for plan in (
        diet.recommend(EXAMPLE),
        diet.recommend(DATA / "examples" / "diary.csv"),
        diet.recommend(("feast", FEAST), "dash", wishes, ["dairy", "nuts"], relax=True),
        diet.recommend(everything, "dash", wishes, ["dairy", "nuts"], relax=True),
    ):
        tab.set_content(plan.to_html())
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format=paper))) == 1


def test_the_server_answers_this_computer_only(server, ilcore_cli):
    url = server[0]
    session = requests.Session()
    session.trust_env = False
    assert (
        session.get(
            f"{url}voila/render/dashboard.ipynb", headers={"Host": "other.test"}
        ).status_code
        == 403
    )
    if sys.platform == "linux":
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.2", urlsplit(url).port), timeout=5)
    taken = ilcore_cli("app", "--port", urlsplit(url).port, "--no-browser")
    assert taken.returncode == 2 and "--port" in taken.stderr


def test_a_superseded_result_is_never_shown_and_a_finished_one_is_reused(monkeypatch, no_data):
    entered, release, batches = threading.Event(), threading.Event(), []

    def slow_batch(function, tasks, *_, **__):
        batches.append(tasks[0].model)
        entered.set()
        release.wait(60)
        return [function(task) for task in tasks]

    monkeypatch.setattr(dashboard, "run_batch", slow_batch)
    tool, pages = dashboard.Dashboard(people=1), []
    entered.wait(60)
    tool.result.observe(lambda change: pages.append(change["new"]), "value")
    tool.model.value = "GIL"
    release.set()
    tool.wait()
    assert "<b>GIL at" in pages[-1] and not any("MGIL" in page for page in pages)
    tool.model.value = "MGIL"
    assert "MGIL at" in pages[-1] and batches == ["MGIL", "GIL"]
    tool.subgroup.options = ["women 99+"]
    tool.subgroup.value = "women 99+"
    tool.wait()
    assert "Nobody in the cohort" in pages[-1]
