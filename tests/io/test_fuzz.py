"""Damaged text is read or refused, and never breaks a parser. JGCUT_FUZZ sets the trials."""

import contextlib
import os
import re

import numpy as np
import pytest

import jgcut
from jgcut.io.holes import read_holes
from jgcut.io.images import is_image, read_values
from jgcut.io.surface import read_surface

ROWS = "".join(f"0,{s},4,{r},{40 + abs(s - r)},0.5,1\n" for s in range(3) for r in range(3))
VALUES = "0 1 2\n3 4 5\n"
SEEDS = {
    "table": (jgcut.read_picks, "Lengths in m\nsx,sz,rx,rz,t (ns),err (%),use\n" + ROWS + "Mean,1"),
    "bare": (jgcut.read_picks, ROWS),
    "eas": (jgcut.read_picks, "t\n7\nsx  m\nsz\nrx\nrz\nt\nsigma\nn\n" + ROWS.replace(",", " ")),
    "depths": (
        lambda p: jgcut.read_picks(p, holes=4, sigma=1),
        "sdepth;rdepth;t\n1;2;41,5\n2;2;40",
    ),
    "sgt": (jgcut.read_picks, "2\n#x z\n0 0\n5 0\n1\n#s g t/ms err/ms valid\n1 2 3 0.1 1\n0\n"),
    "logs": (jgcut.read_logs, 'x,from,to,elevation,facies,note\n0,1,3,9,2,"a\nb"\n4,1,2,9,1,c\n'),
    "las": (
        jgcut.read_logs,
        "~V\nVERS. 2.0 :\n~W\nX.M 3 :\nEKB.M 9 :\n~C\nDEPT.M :\nPHI.% :\n~A\n1 20\n2 30\n",
    ),
    "holes": (read_holes, "well,x,y,depth,dip,azimuth\nA,0,0,0,-80,9\nA,,,5,-85,9\nB,4,0,0,,\n"),
    "traces": (read_holes, "well,x,md,TVD,elevation\nA,0,0,0,9\n,1,5,4.9,4.1\nB,4,0,0,8\n"),
    "dates": (
        jgcut.read_picks,
        "date,sx,sz,rx,rz,t,sigma,status\n"
        + "".join(
            f"{d} 9:0{n},0,1,4,{n},40,1,ok\n" for d in ("25.3.2024", "2024-04-01") for n in range(4)
        ),
    ),
    "matrix": (read_values, "0,1,0,1,1\n1,1,0,0,1\n0,0,1,0,0\n"),
    "placed": (
        lambda p: jgcut.read_logs(p, holes=4),
        "well,x,collar z,depth,DT (us/m)\nsources,0,9,1,500\n,0,9,2,400\n",
    ),
    "soft": (jgcut.read_soft, "x,z,p_0,p_1\n0,1,0.2,0.8\n1,2,,0.5\n"),
    "surface": (read_surface, "x elevation\n0 10\n4 11\n"),
    "gslib": (read_values, "3 2 1 0.5 0.5 0.5 0 0 0\n1\ncode\n" + VALUES),
    "geone": (read_values, "# NX 3\n# NY 2\n# SX 2\n# SORTING +X+Y+Z\ncode\n" + VALUES),
    "esri": (read_values, "ncols 3\nnrows 2\ncellsize 0.5\nNODATA_value 4\n" + VALUES),
    "vtk": (
        read_values,
        "# vtk DataFile Version 3.0\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\n"
        "SPACING 2 2 2\nPOINT_DATA 6\nSCALARS c int\nLOOKUP_TABLE d\n" + VALUES,
    ),
}
ODD = ["", "0", "-1", "1e308", "9" * 30, "nan", "inf", '"', "\n", ",", ";", " ", "#", "[", "é", "x"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SEEDS)
def test_damage_ends_in_a_result_or_a_message(tmp_path, name):
    (read, text), random, path = SEEDS[name], np.random.default_rng(0), tmp_path / "file"
    for trial in range(int(os.environ.get("JGCUT_FUZZ", 100))):
        pieces = re.findall(r"[\w.]+|.", text, re.S)
        for _ in range(random.integers(1, 5) if trial else 0):
            at, source = random.integers(len(pieces)), ODD if random.integers(3) else pieces
            pieces[at : at + random.choice([0, 1, 1, 6])] = [source[random.integers(len(source))]]
        path.write_text("".join(pieces), "utf-8")
        with contextlib.suppress(*[jgcut.InputError] * bool(trial or name == "bare")):
            is_image(path)
            read(path)
