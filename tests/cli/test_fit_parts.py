"""``ilcore fit --groups`` and ``--changes``, and the dates that a file may have."""

import json

import numpy as np
import pandas as pd
import pytest
from problems import square

import ilcore

DAYS = pd.date_range("2024-01-20", periods=50)
ROWS = np.random.default_rng(0).normal([[0, 1]] * 30 + [[3, 4]] * 20, 0.1).round(2)
MODEL = "min\n obj: x0\nst\n right: x0 <= 4\n top: x1 <= 4\nend\n"


def table(**columns):
    return pd.DataFrame(columns | {"x0": ROWS[:, 0], "x1": ROWS[:, 1]})


@pytest.fixture
def files(tmp_path):
    (tmp_path / "model.lp").write_text(MODEL)
    table(Day=DAYS.strftime("%d/%m/%Y")).to_csv(tmp_path / "days.csv", index=False)
    return "model.lp", "days.csv"


def test_the_warning_leads_to_the_groups(ilcore_cli, files, tmp_path):
    assert "--groups" in ilcore_cli("fit", *files).stderr
    done = ilcore_cli("fit", "--groups", *files, "--json", "--save", "groups.json")
    assert json.loads(done.stdout)["labels"] == [0] * 30 + [1] * 20 and not done.stderr
    assert len(ilcore.load(tmp_path / "groups.json")) == 2
    done = ilcore_cli("fit", *files, "--groups", 2, "--model", "gil", "-r", 2, "--json")
    assert json.loads(done.stdout)["results"][1]["z"] == pytest.approx({"x0": 4, "x1": 4})


def test_changes_are_dated(ilcore_cli, files):
    assert (
        "row 30 (2024-02-19)  the objective must" in ilcore_cli("fit", *files, "--changes").stdout
    )
    assert "Choose one" in ilcore_cli("fit", *files, "--changes", "--groups").stderr


def read(frame, **options):
    content = ("days.csv", frame.to_csv(index=False).encode())
    return ilcore.read_observations(content, square(), dates=True, **options)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%Y%m%d"])
def test_dates_however_they_are_written(spelling):
    assert (read(table(Date=DAYS.strftime(spelling), note="ok")).index == DAYS).all()


def test_columns_that_do_not_order_the_rows_are_left_alone():
    assert read(table(day=DAYS.day_name())).index.name is None
    assert read(table(week=np.arange(50) + 1)).index[-1] == 50


def test_unclear_or_disordered_dates_name_their_row():
    unclear = table(date=DAYS)[:12].assign(date=[f"01/{k:02}/2024" for k in range(1, 13)])
    with pytest.raises(ilcore.InputError, match="--day-first"):
        read(unclear)
    assert read(unclear, day_first=True).index[-1] == pd.Timestamp("2024-12-01")
    with pytest.raises(ilcore.InputError, match="row 3, column 'date': the dates are out of order"):
        read(table(date=DAYS[[1, 0, *range(2, 50)]]))
    with pytest.raises(ilcore.InputError, match=r"row 52.*repeated"):
        read(pd.concat([table(date=DAYS), table(date=DAYS)[-1:]]))
