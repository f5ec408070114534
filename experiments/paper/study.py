"""The paper's runs. Each is made on first use and resumed if it was cut short."""

import functools
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

import jgcut
from jgcut.cases import GRID, Case, make_case

KINDS = {"I": "channels", "II": "lenses", "III": "gaussian"}
STEPS = {"I": 1_000_000, "II": 200_000, "III": 200_000}
# A run's draws thin out as it grows, so its results are set aside at each of these lengths.
STAGES = (2_000, 10_000, 50_000, 200_000, 1_000_000)
CHAINS, PRIOR_STEPS = 5, 100_000
QUICK_DIVISOR = 5_000


@dataclass(frozen=True)
class Study:
    out: Path
    image: Path | None = None
    quick: bool = False

    def shorten(self, steps: int) -> int:
        return 8 + steps // QUICK_DIVISOR if self.quick else steps

    @functools.cache  # noqa: B019
    def velocities(self, name: str) -> np.ndarray:
        if name == "I" and self.image:
            return np.where(np.array(Image.open(self.image).convert("L")) > 127, 0.06, 0.08)
        return jgcut.make_image(KINDS[name], 500 if self.quick else 2500)

    @functools.cache  # noqa: B019
    def case(self, name: str, spacing: float = 0.4) -> Case:
        return make_case(self.velocities(name), spacing=spacing)

    def run(
        self, label: str, steps: int, case: Case, data: bool = True, **options: object
    ) -> xr.DataTree:
        """The run `label` as it stood after `steps` steps."""
        folder, steps = self.out / label, self.shorten(steps)
        stage = self.out / f"{label}-{steps}.nc"
        if not stage.exists():
            if folder.exists():
                own = options["method"] if callable(options.get("method")) else None
                jgcut.resume(folder, steps=steps, method=own)
            elif data:
                jgcut.invert(
                    case.picks, case.image, extent=GRID.extent, steps=steps, out=folder, **options
                )
            else:
                jgcut.prior(case.image, GRID.shape, steps=steps, out=folder, **options)
            Path(shutil.copy(folder / "run.nc", stage.with_suffix(".part"))).replace(stage)
        return jgcut.open_run(stage)

    def stages(self, name: str) -> list[xr.DataTree]:
        lengths = [steps for steps in STAGES if steps <= STEPS[name]][-2 if self.quick else 0 :]
        case = self.case(name)
        return [self.run(name, steps, case, method="paper", chains=CHAINS) for steps in lengths]

    def posterior(self, name: str) -> xr.DataTree:
        return self.stages(name)[-1]

    def prior(self, name: str) -> xr.DataTree:
        return self.run(
            f"{name}-prior", PRIOR_STEPS, self.case(name), False, method="paper", chains=1
        )
