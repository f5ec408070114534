"""Options that several commands share. Each group's values go to one function of the library."""

import click

from jgcut.cli.parsing import (
    FILE,
    Group,
    Parsed,
    load_config,
    number_or_range,
    numbers,
    option,
    parse_codes,
    parse_conductivity,
    parse_distance_or_file,
    parse_velocity,
)

CONFIG = Group(
    option(
        "--config",
        FILE,
        "A TOML file of these settings; flags override it.",
        is_eager=True,
        expose_value=False,
        callback=load_config,
    )
)
CELL = Group(option("--cell", float, "The side of a cell, in metres.", required=True))
EXTENT = Group(
    option(
        "--extent",
        numbers("X0,X1,[Y0,Y1,]Z0,Z1"),
        "The model's bounds in metres [default: around the sensors].",
    )
)
FORWARD = Group(
    option(
        "--forward", click.Choice(["eikonal", "straight"]), "How rays travel.", default="eikonal"
    )
)
PICKS = Group(
    option(
        "--columns",
        str,
        "The columns in order, such as sx,sz,rx,rz,t,sigma; _ skips one.",
        metavar="NAMES",
    ),
    option("--sigma", float, "One standard deviation for all picks."),
    option(
        "--time-unit",
        click.Choice(["ns", "us", "ms", "s"]),
        "Of the file's times; velocities are in metres per this [default: told from the file].",
    ),
    option("--elevation", bool, "z in the files points up."),
    option(
        "--holes",
        Parsed("M|FILE", parse_distance_or_file),
        "For files with depths alone: the distance between two holes, or a table of collars and "
        "deviations. Give it twice if those are two tables.",
        multiple=True,
    ),
)
TI = Group(option("--ti", FILE, "The training image.", required=True))
TI_OR_NONE = Group(
    option(
        "--ti", FILE, "The training image [default: a Gaussian field, inferred from the picks]."
    ),
    option("--cell", float, "The side of a cell, in metres [without --ti: set by the survey]."),
)
VELOCITY = Group(
    option(
        "--velocity",
        Parsed("CODE=V,...|LOW..HIGH", parse_velocity),
        "Velocities of facies codes (0=0.08,255=0.06), bounds of unknown ones "
        "(0=0.07..0.09), or the range of a continuous image (0.12..0.17).",
    ),
)
WATER = Group(
    option("--petrophysics", str, "Add the water content.", metavar="topp|crim[:GRAINS,WATER]")
)
CONDUCTIVITY = Group(
    option(
        "--conductivity",
        Parsed("CODE=K,...|RELATION", parse_conductivity),
        "Add hydraulic conductivity in m/s, and arrays for flopy: by facies, or as "
        "kozeny-carman:DIAMETER, or log-linear:A,B for 10^(A + B velocity).",
    )
)
PRIOR = Group(
    *VELOCITY.options,
    option(
        "--hard",
        FILE,
        "Borehole logs: a table or LAS file of places, and facies or velocity. May be repeated.",
        multiple=True,
    ),
    option(
        "--soft", FILE, "Facies probabilities, or values with a sigma: at points, or on a grid."
    ),
    option(
        "--quantity",
        click.Choice(["porosity", "permittivity"]),
        "What the image and --velocity hold in place of velocity.",
    ),
    *WATER.options,
    option("--facies", Parsed("NAME=CODE,...", parse_codes), "The names of the image's facies."),
    option(
        "--trend",
        FILE,
        "Take patches from the same relative depth of the image; or from where --ti-trend equals "
        "this variable on the model's cells.",
        is_flag=False,
        flag_value="depth",
        metavar="[depth|FILE]",
    ),
    option("--ti-trend", FILE, "The trend's variable on the image's cells.", metavar="FILE"),
)
IMAGE = Group(
    option("--variable", str, "Which of the image file's variables to use.", metavar="NAME"),
    option("--nodata", float, "The value that marks cells without data."),
    option("--snap", int, "Turn a sketch or a photograph into this many facies.", metavar="N"),
    option("--transpose", bool, "Swap the image's axes."),
    option(
        "--flip",
        str,
        "Reverse the image along these axes, such as z or xz.",
        default="",
        metavar="AXES",
    ),
    option("--crop", numbers("X0,X1,[Y0,Y1,]Z0,Z1", int), "Keep these cells of the image."),
    option(
        "--ti-cell",
        numbers("M|DZ,[DY,]DX"),
        "The image's own cell size; it is resampled to --cell.",
    ),
    option(
        "--mirror",
        str,
        "Add the image's reflection along these axes; by default, xz.",
        default="",
        is_flag=False,
        flag_value="xz",
        metavar="[AXES]",
    ),
)
ERRORS = Group(
    option(
        "--time-zero",
        float,
        "Each file's delay is within about plus or minus this. Like the next five, it is inferred "
        "by default, and 0 says that there is none.",
        metavar="T",
    ),
    option("--static", float, "The spread of each source's and receiver's delay.", metavar="T"),
    option(
        "--anisotropy",
        float,
        "The spread of horizontal over vertical velocity about 1; by default, 0.15.",
        is_flag=False,
        flag_value=0.15,
        metavar="[SPREAD]",
    ),
    option("--drift", float, "How far each hole may be off at its bottom.", metavar="METRES"),
    option(
        "--noise-scale",
        float,
        "Infer a factor on sigma.",
        is_flag=False,
        flag_value=1.0,
        metavar="[0|1]",
    ),
    option(
        "--heavy-tails",
        float,
        "Mispicks follow Student's t, by default with 4 degrees of freedom.",
        is_flag=False,
        flag_value=4.0,
        metavar="[DOF]",
    ),
)
SITE = Group(
    option(
        "--surface",
        Parsed("LEVEL|FILE|none", parse_distance_or_file),
        "The ground, with air above: a depth or elevation like the picks', or a table of points "
        "[default: where the sensors or the picks show one].",
    ),
    option("--max-angle", float, "Leave out steeper rays.", metavar="DEGREES"),
)
FIELD = Group(
    click.Option(
        ["--field/--no-field"],
        default=None,
        help="Infer the errors of real ground; or take only sigma and those that are flagged "
        "[default: --field, but for paper and isr].",
    ),
    option("--frequency", float, "That of the antennas, if it is known.", metavar="MHZ"),
)
LIMITS = Group(
    option("--steps", int, "Steps for each chain, in total."),
    option(
        "--minutes",
        float,
        "Stop sampling after this long. With neither limit, a run stops once it has "
        "converged, or after 10 minutes.",
    ),
)
RUN = Group(
    option("--out", FILE, "A new folder for the run.", metavar="RUN"),
    option("--chains", int, "How many chains [default: 4; 32 for smc]."),
    *LIMITS.options,
    option("--thin", int, "Keep every Nth step [default: at most 512 draws a chain]."),
    option("--seed", int, "The same seed gives the same draws.", default=0),
    option(
        "--device",
        click.Choice(["auto", "cpu", "gpu"]),
        "Where there is a GPU, auto tries both and takes the faster.",
        default="auto",
    ),
    option(
        "--batch", int, "Proposals that a GPU makes at once for each chain [default: to fill it]."
    ),
    option(
        "--method",
        click.Choice(["auto", "smc", "paper", "isr"]),
        "Matched patches; the same in a population, with the evidence; graph cuts as published; "
        "or direct sampling.",
        default="auto",
    ),
    option(
        "--phi",
        Parsed("P|LOW..HIGH", number_or_range),
        "The share of cells that isr keeps [default: 0..0.2].",
    ),
)
CLUSTER = Group(
    option("--distributed", bool, "Join the other tasks of a SLURM or Open MPI job."),
    option(
        "--coordinator", str, "Without a scheduler: where process 0 listens.", metavar="HOST:PORT"
    ),
    option("--processes", int, "With --coordinator: how many processes there are."),
    option("--process-id", int, "With --coordinator: which this is, from 0."),
)
