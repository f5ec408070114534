"""Training images and surveys made from nothing but a seed. Velocities are in m/ns."""

import numpy as np
from scipy import fft, ndimage

from jgcut.base.exceptions import InputError
from jgcut.values.data import Picks
from jgcut.values.grid import Grid, check_cell
from jgcut.values.image import Gaussian, TrainingImage

# Mean and standard deviation (Table 1 of Zahner et al., 2016), and (LZ, LX) in metres.
DEFAULTS = {
    "channels": (0.0748, 0.0088, (0.95, 4.0)),
    "lenses": (0.0715, 0.0099, (1.2, 4.5)),
    "gaussian": (0.0700, 0.0040, (0.6, 2.0)),
}
# The share of the slow facies that gives Table 1 with velocities of 0.06 and 0.08.
SLOW_SHARE = {"channels": 0.26, "lenses": 0.425}
DEFAULT_SIZE, MAX_SIZE = {2: 2500, 3: 128}, {2: 10_000, 3: 200}  # By dimension.


def make_image(
    kind: str,
    size: int | None = None,
    *,
    cell: float = 0.1,
    mean: float | None = None,
    std: float | None = None,
    length: tuple[float, ...] | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Velocities (size, size) of "channels", "lenses" or a "gaussian" field.

    `length` is (LZ, LX) in metres: the thickness of channels and the length of their bends, the
    typical size of a lens, or the correlation lengths of an exponential covariance. With
    (LZ, LY, LX), lenses and Gaussian fields fill a cube.
    """
    if kind not in DEFAULTS:
        raise InputError(f"The built-in images are {', '.join(DEFAULTS)}, not {kind!r}.")
    ndim = 3 if length is not None and np.size(length) == 3 else 2
    if ndim == 3 and kind == "channels":
        raise InputError("Channels are 2-D. Give --length LZ,LX, or make lenses or gaussian.")
    size = DEFAULT_SIZE[ndim] if size is None else size
    if not 16 <= size <= MAX_SIZE[ndim]:
        raise InputError(f"--size is from 16 to {MAX_SIZE[ndim]} cells in {ndim}-D, not {size}.")
    check_cell(cell)
    given = mean is not None or std is not None
    mean = DEFAULTS[kind][0] if mean is None else mean
    std = DEFAULTS[kind][1] if std is None else std
    cells = np.array(DEFAULTS[kind][2] if length is None else length, float) / cell
    if cells.shape != (ndim,) or not ((cells >= 1) & (cells <= 2 * size)).all():
        raise InputError(
            f"--length takes LZ,[LY,]LX in metres, each from one cell ({cell:g} m) to twice the "
            f"image's side, not {length or DEFAULTS[kind][2]}. Change it, --cell or --size."
        )
    if not (std > 0 and np.isfinite([mean, std]).all()):
        raise InputError(f"--mean and --std must be positive numbers, not {mean} and {std}.")
    random = np.random.default_rng(seed)
    if kind == "gaussian":
        field = gaussian_field((size,) * ndim, cells, random)
    else:
        draw = _channels if kind == "channels" else _lenses
        field = np.where(draw(size, cells, SLOW_SHARE[kind], random), 0.06, 0.08)
    if kind == "gaussian" or given:
        field = mean + std * (field - field.mean()) / field.std()
    if not field.min() > 0:
        raise InputError(
            f"A mean of {mean:g} with a standard deviation of {std:g} gives velocities that are "
            "not positive. Raise --mean or lower --std."
        )
    return field.astype(np.float32)


def sample_of(prior: Gaussian, grid: Grid) -> TrainingImage:
    """Many times the model. It supplies first models and boxes, and the report's comparisons."""
    if len(prior.length) != grid.ndim:
        raise InputError(f"The model has {grid.ndim} axes. Give the Gaussian a length for each.")
    shape = tuple(max(n * {2: 8, 3: 3}[grid.ndim], 16) for n in grid.shape)
    field = gaussian_field(shape, np.array(prior.length) / grid.cell, np.random.default_rng(0))
    image = TrainingImage(
        prior.mean + prior.std * field, grid.cell, None, prior.quantity, prior.unit
    )
    image.stated = prior
    return image


def gaussian_field(
    shape: tuple[int, ...], lengths: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Unit variance and covariance exp(-|lag / lengths|), by circulant embedding."""
    padded = [
        fft.next_fast_len(n + int(min(6 * a, 2 * n))) for n, a in zip(shape, lengths, strict=True)
    ]
    lags = np.ix_(*(fft.fftfreq(n, 1 / n) / a for n, a in zip(padded, lengths, strict=True)))
    power = fft.rfftn(np.exp(-np.sqrt(sum(lag**2 for lag in lags)))).real.clip(0)
    field = fft.irfftn(np.sqrt(power) * fft.rfftn(random.standard_normal(padded)), padded)
    return field[tuple(slice(n) for n in shape)]


def _lenses(
    size: int, lengths: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """Flat ellipses, dropped at random until they cover `share`."""
    image = np.zeros((size,) * len(lengths), bool)
    covered = 0
    while covered < share * image.size:
        radii = lengths / 2 * random.uniform(0.6, 1.4, len(lengths))
        centre = random.uniform(-lengths, size + lengths)
        low, high = np.clip([centre - radii, centre + radii + 1], 0, size).astype(int)
        spans = tuple(map(slice, low, high))
        axes = zip(np.ogrid[spans], centre, radii, strict=True)
        lens, box = sum(((at - middle) / r) ** 2 for at, middle, r in axes) <= 1, image[spans]
        covered += int(np.sum(lens & ~box))
        box |= lens
    return image


def _channels(
    size: int, lengths: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """Sinuous trunks from side to side, then links between neighbours until `share` is covered."""
    width, bend = lengths
    spacing = 1.5 * width / share
    image, x = np.zeros((size, size), bool), np.arange(size)

    def wave(scale: float) -> np.ndarray:
        noise = ndimage.gaussian_filter1d(random.standard_normal(size + int(8 * scale)), scale)
        return noise[int(4 * scale) :][:size] * np.sqrt(2 * np.sqrt(np.pi) * scale)

    def paint(columns: np.ndarray, centre: np.ndarray) -> int:
        half = width / 2 * np.hypot(1, np.gradient(centre))
        rows = (
            np.round(centre).astype(int) + np.arange(-int(half.max()) - 1, half.max() + 2)[:, None]
        )
        rows, columns = np.broadcast_arrays(rows.astype(int), columns)
        inside = (np.abs(rows - centre) <= half) & (rows >= 0) & (rows < size)
        inside &= (columns >= 0) & (columns < size)
        cells = rows[inside], columns[inside]
        fresh = int(np.sum(~image[cells]))
        image[cells] = True
        return fresh

    trunks, drift = [], wave(bend)
    for depth in np.arange(-3, size / spacing + 3) + random.uniform():
        drift = 0.7 * drift + 0.71 * wave(bend)  # Neighbours swing partly together.
        trunks.append(spacing * (depth + 0.3 * drift) + 0.3 * width * wave(bend / 5))
    covered = sum(paint(x, trunk) for trunk in trunks)
    while covered < share * image.size:
        index = random.integers(len(trunks) - 1)
        leave, join = random.permutation(trunks[index : index + 2])
        along = np.linspace(0, 1, max(int(bend * random.uniform(1, 2.5)), 3))
        columns = random.integers(-len(along), size) + np.arange(len(along))
        blend = (along + along**2 * (3 - 2 * along)) / 2
        wiggle = 0.5 * width * np.sin(np.pi * along) * np.sin(np.pi * along * random.uniform(-4, 4))
        ends = leave.take(columns, mode="clip"), join.take(columns, mode="clip")
        covered += paint(columns, (1 - blend) * ends[0] + blend * ends[1] + wiggle)
    return image


def crosshole_survey(spacing: float = 0.4) -> Picks:
    """The paper's survey, with times of zero: boreholes 5 m apart, from 0.5 to 10.5 m deep.

    Its 566 picks include the pairs 6 m apart in depth, which dip at 50.2 degrees.
    """
    depths = np.arange(0.5, 10.5 + 1e-9, spacing).round(6)
    pairs = np.array([(s, r) for s in depths for r in depths if abs(s - r) < 6 + 1e-6])
    zeros = np.zeros(len(pairs))
    return Picks(np.c_[zeros, pairs[:, 0]], np.c_[zeros + 5, pairs[:, 1]], zeros, zeros + 1)
