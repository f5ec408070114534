"""The earliest survey is the baseline, and no two are pooled without a word."""

import dataclasses
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlwt

import jgcut
from jgcut.api.inputs import posed
from jgcut.io.picks import format_picks
from tests.helpers import cli, pairs, small_case

pytestmark = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
LAYOUT = pairs(*([(x, z) for z in range(1, 5)] for x in (0, 4)))


def survey(speed, labels, kept=slice(None)):
    """Its rows. `labels` has one for all, or one for each."""
    table = np.c_[LAYOUT.sources, LAYOUT.receivers, LAYOUT.distances / speed, LAYOUT.sigma][kept]
    labels = np.broadcast_to(labels, len(table))
    return [",".join([n, *map(str, row)]) for n, row in zip(labels, table, strict=True)]


def text(*surveys, name="date"):
    return "\n".join([f"{name},sx,sz,rx,rz,t,sigma", *(row for rows in surveys for row in rows)])


def stamps(start, form="%Y-%m-%d %H:%M", count=16):
    return [f"{datetime.fromisoformat(start) + timedelta(minutes=n):{form}}" for n in range(count)]


def found(path):
    """The number of picks and the speed of each date, in their order."""
    picks = jgcut.read_picks(path)
    dates = np.zeros(len(picks)) if picks.dates is None else picks.dates
    sets = (picks.subset(dates == date) for date in dict.fromkeys(dates))
    return [(len(each), round(each.apparent_velocity, 6)) for each in sets]


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("25.03.2023", "03.04.2023"),
        ("25/3/2023", "3/4/2023"),
        ("12/25/2023", "01/04/2024"),
        ("25.03.23", "03.04.23"),
        ("23-03-25", "23-04-03"),
        ("01/02/2023", "01/03/2023"),
        ("25032023", "03042023"),
        ("20231225", "20240103"),
        ("25 Dec 2023", "3 January 2024"),
        ("2023-03-25T09:00", "2023-04-03T08:00+02:00"),
        ("2023-03-25T09:00+02:00", "2023-03-25T08:00Z"),
        ("2023-03-25 09:00", "2023-03-25 10:00"),
        ("9", "10"),
        ("round 9", "round 10"),
        ("before", "after"),
        (["2023-03-25", *[""] * 15], ["2023-04-03", *[""] * 15]),
        (stamps("2023-03-25 09:00"), stamps("2023-04-03 09:00")),
        (stamps("2023-03-25 09:00"), stamps("2023-03-25 11:00")),
        (stamps("2023-03-25 09:00"), stamps("2023-03-25 09:16")),
        (stamps("2023-03-25 23:55", "%d.%m.%Y %H:%M"), stamps("2023-04-03", "%d.%m.%Y %H:%M")),
        (["2023-03-25"] * 8 + ["2023-03-26"] * 8, ["2023-04-03"] * 8 + ["2023-04-04"] * 8),
    ],
)
def test_the_earlier_is_the_baseline(saved, earlier, later):
    path = saved(text(survey(0.08, later), survey(0.1, earlier)))
    assert found(path) == [(16, 0.1), (16, 0.08)]


def test_a_ray_that_is_shot_again_begins_no_survey(saved):
    again = survey(0.1, stamps("2023-03-25 10:00", count=2), slice(2))
    assert found(saved(text(survey(0.1, stamps("2023-03-25 09:00")), again))) == [(18, 0.1)]


def test_partial_repeats_stay_apart(saved):
    parts = survey(0.09, "2023-05-01", slice(8)), survey(0.08, "2023-06-01", slice(8, None))
    path = saved(text(survey(0.1, "2023-04-01"), *parts))
    assert found(path) == [(16, 0.1), (8, 0.09), (8, 0.08)]


def test_dates_in_an_old_workbook_and_in_arrays(tmp_path):
    sheet, style = (book := xlwt.Workbook()).add_sheet("a"), xlwt.easyxf(num_format_str="D/M/YY")
    rows = [row.split(",") for row in text(survey(0.08, "9"), survey(0.1, "2")).split("\n")]
    for i, j in np.ndindex(33, 7):
        cell = rows[i][j] if i == 0 or j else datetime(2023, int(rows[i][0]), 1, 9, i)
        sheet.write(i, j, cell, style)
    book.save(tmp_path / "a.xls")
    np.savez(tmp_path / "a.npz", **dict(zip(rows[0], np.array(rows[1:], float).T, strict=True)))
    assert found(tmp_path / "a.xls") == found(tmp_path / "a.npz") == [(16, 0.1), (16, 0.08)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(survey(0.1, "02/04/2023"), survey(0.08, "03/01/2023")), "YYYY-MM-DD"),
        (text(survey(0.1, "25/04/2023"), survey(0.08, "04/26/2023")), "YYYY-MM-DD"),
        (text(survey(0.1, "3 März 2023"), survey(0.08, "9 Mai 2023")), "YYYY-MM-DD"),
        (text(survey(0.1, "20 Nov"), survey(0.08, "2 Feb")), "YYYY-MM-DD"),
        (text(survey(0.1, ""), survey(0.08, "2023-04-01")), "YYYY-MM-DD"),
        (text(survey(0.1, "1.4.23"), survey(0.08, "1.5.23"), name="Fecha"), "'Fecha' may tell"),
        (text(survey(0.1, "wet"), survey(0.08, "dry")), "YYYY-MM-DD"),
        (text(survey(0.1, "1"), survey(0.08, "2"), name="Messung"), "'Messung' may tell"),
        (text(survey(0.1, "2022"), survey(0.08, "2023"), name="year"), "'year' may tell"),
        (
            text(survey(0.1, "2023-01-01", slice(8)), survey(0.08, "2023-06-01", slice(8, None))),
            "--repeat",
        ),
        (
            text(survey(0.1, stamps("2023-01-01", count=32), np.arange(32) // 2)),
            "where one survey ends",
        ),
    ],
    ids=range(11),
)
def test_dates_that_cannot_be_told_are_refused(saved, content, message):
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.read_picks(saved(content))


def test_two_files_of_the_same_rays_are_no_panels(saved, capsys):
    first, second = (saved(text(survey(v, "")), f"{v}.csv") for v in (0.1, 0.08))
    assert cli("invert", first, second) == 2
    assert "--repeat" in capsys.readouterr().err
    picks = jgcut.read_picks(first)
    with pytest.raises(jgcut.InputError, match="same rays"):
        posed([picks, picks], None, 1, None, "eikonal")
    back = dataclasses.replace(picks, sources=picks.receivers, receivers=picks.sources)
    assert len(posed([picks, back], None, 1, None, "eikonal")[1].picks) == 32


@pytest.mark.parametrize("ends", [[(4, 0), (8, 0)], [(2, -2), (2, 2)]])
def test_a_repeat_is_of_the_panel_of_its_baseline(ends):
    def panel(*holes):
        layout = pairs(*([(*hole, z) for z in range(1, 5)] for hole in holes))
        return dataclasses.replace(layout, times=layout.distances / 0.1)

    with pytest.raises(jgcut.InputError, match="between other holes"):
        posed(panel((0, 0), (4, 0)), None, 1, None, "eikonal", repeat=panel(*ends))


def test_stored_repeats_keep_their_names_and_their_order(saved):
    dates = np.repeat(["z 2.csv", "a 1.csv"], 8)
    repeats = dataclasses.replace(LAYOUT, times=LAYOUT.distances / 0.1, dates=dates)
    assert (jgcut.read_picks(saved(format_picks(repeats, for_rerun=True))).dates == dates).all()


def test_a_design_is_that_of_the_baseline(saved):
    both = jgcut.read_picks(saved(text(survey(0.1, "1"), survey(0.08, "2"))))
    image = small_case("gaussian")[1]
    with pytest.warns(jgcut.InputWarning, match="that of the baseline"):
        design = jgcut.design(both, image, keep=2)
    assert design["std"].equals(jgcut.design(LAYOUT, image, keep=2)["std"])
    assert set(both.subset(design["kept"].values).dates) == {"1"}
