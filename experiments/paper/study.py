"""The paper's runs. Each is made on first use and resumed if it was cut short."""

import functools
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

import jgcut
from jgcut.synthetic.cases import GRID, Case, make_case

KINDS = {"I": "channels", "II": "lenses", "III": "gaussian"}
STEPS = {"I": 1_000_000, "II": 200_000, "III": 200_000}
# A run's draws thin out as it grows, so its results are set aside at each of these lengths.
STAGES = (2_000, 10_000, 50_000, 200_000, 1_000_000)
CHAINS, PRIOR_STEPS = 5, 100_000
RIVALS = {
    "graph cuts": {"method": "paper"},
    "direct sampling, phi 0.1": {"method": "isr", "phi": 0.1},
    "direct sampling, phi 0 to 0.2": {"method": "isr", "phi": (0.0, 0.2)},
}
SPACINGS = {"dense": 0.4, "sparse": 2.0}
RIVAL_STEPS, RIVAL_MINUTES = 30_000, 15  # The four runs of direct sampling take an hour in all.
QUICK_DIVISOR = 5_000


@dataclass(frozen=True)
class Study:
    out: Path
    image: Path | None = None
    quick: bool = False

    def claim(self) -> None:
        """Refuse a folder whose runs were made with other options."""
        self.out.mkdir(parents=True, exist_ok=True)
        marker = self.out / "study.txt"
        mine = f"image {self.image and self.image.name}, quick {self.quick}"
        if marker.exists() and marker.read_text() != mine:
            raise SystemExit(f"{self.out} holds runs with {marker.read_text()}. Use another --out.")
        marker.write_text(mine)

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
        self, label: str, steps: int, case: Case, data: bool = True, **options: Any
    ) -> xr.DataTree:
        """The run `label` as it stood after `steps` steps."""
        folder, steps = self.out / label, self.shorten(steps)
        stage = self.out / f"{label}-{steps}.nc"
        if not stage.exists():
            if folder.exists():
                jgcut.resume(folder, steps=steps, minutes=options.get("minutes"))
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

    def rival(self, data: str, name: str) -> xr.DataTree:
        label, case = f"I-{data}-{list(RIVALS).index(name)}", self.case("I", SPACINGS[data])
        return self.run(label, RIVAL_STEPS, case, chains=1, minutes=RIVAL_MINUTES, **RIVALS[name])
