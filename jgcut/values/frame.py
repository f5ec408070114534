"""How the model's coordinates stand to the user's: one datum, and one projection."""

import json
from dataclasses import dataclass

import numpy as np

from jgcut.base.exceptions import InputError, note

MAX_OFFSET = 0.1  # Of a panel's width. What lies farther from its plane is not on it.
ALONG_THE_MAP = 0.98  # The cosine of the angle within which a panel runs along the map's x.


@dataclass(frozen=True, eq=False)
class Frame:
    """`panel` holds the map position of x = 0 and the direction of x, if sensors were projected.
    For a *fence* of panels that was unfolded, it holds the positions of three or more holes.

    `datum` is the elevation of z = 0, where that is known. `collars` has, for some map positions
    (x, [y,] elevation), the height from which depths were measured there.
    """

    panel: np.ndarray | None = None
    datum: float | None = None
    collars: np.ndarray | None = None

    @property
    def is_fence(self) -> bool:
        return self.panel is not None and len(self.panel) > 2

    def _stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each straight one: where it starts on the map, its direction, and its first x."""
        assert self.panel is not None
        if not self.is_fence:
            return self.panel[:1], self.panel[1:], np.zeros(1)
        lengths = np.linalg.norm(steps := np.diff(self.panel, axis=0), axis=1)
        return self.panel[:-1], steps / lengths[:, None], np.r_[0, lengths.cumsum()[:-1]]

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Points (x, y, z) as (x, z) on the panel."""
        starts, ways, firsts = self._stretches()
        offsets, lengths = points[:, None, :2] - starts, np.diff(firsts)
        along = (offsets * ways).sum(2).clip(np.r_[-np.inf, 0 * lengths], np.r_[lengths, np.inf])
        nearest = np.linalg.norm(offsets - along[..., None] * ways, axis=2).argmin(1)
        return np.c_[(firsts + along)[np.arange(len(points)), nearest], points[:, 2]]

    def on_map(self, points: np.ndarray) -> np.ndarray:
        """The model's points with the x and y that they had before any projection."""
        if self.panel is None:
            return points
        starts, ways, firsts = self._stretches()
        own = np.searchsorted(firsts[1:], points[:, 0])
        return np.c_[starts[own] + (points[:, 0] - firsts[own])[:, None] * ways[own], points[:, -1]]

    def restored(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Points of the model in the user's terms: x, any y, and elevation or else depth."""
        columns = dict(zip("xy", self.on_map(points)[:, :-1].T, strict=False))
        if self.datum is None:
            return columns | {"depth": points[:, -1]}
        return columns | {"elevation": self.datum - points[:, -1]}

    def coordinates(self, centres: dict[str, np.ndarray]) -> dict[str, tuple[str, np.ndarray]]:
        """Those of a grid's cells that the user's files had and the model has not, by axis."""
        found = {} if self.datum is None else {"elevation": ("z", self.datum - centres["z"])}
        if self.panel is not None:
            plan = self.restored(np.c_[centres["x"], centres["x"]])
            found |= {"easting": ("x", plan["x"]), "northing": ("x", plan["y"])}
        return found

    def as_json(self, collars: bool = False) -> str:
        parts = {name: part for name, part in vars(self).items() if collars or name != "collars"}
        return json.dumps({name: np.asarray(part).tolist() for name, part in parts.items()})

    @classmethod
    def from_json(cls, text: str) -> "Frame":
        content = json.loads(text)
        panel, collars = (
            content.get(n) and np.array(content[n], float) for n in ("panel", "collars")
        )
        return cls(panel, content["datum"], collars)

    def depths(
        self,
        points: np.ndarray,
        depth: np.ndarray | None,
        elevation: np.ndarray | None,
        sensors: np.ndarray,
    ) -> np.ndarray:
        """The model's z of `points`, for which a file may state a `depth` and an `elevation`."""
        if elevation is not None and self.datum is not None:
            return self.datum - elevation
        if depth is None:
            if elevation is not None and elevation.min() > 0 <= sensors[:, -1].min():
                raise InputError(
                    "The picks give only depths and the logs only elevations, so nothing ties them "
                    "together. Give the logs a column of depths."
                )
            if elevation is not None:
                note("The picks give no elevations, so their z = 0 is taken to be at elevation 0.")
            return points[:, -1]
        if self.collars is not None and self.datum is not None:
            axes = min(points.shape[1], self.collars.shape[1]) - 1
            gaps = np.linalg.norm(points[:, None, :axes] - self.collars[:, :axes], axis=2)
            note("Logged depths are counted from the collar of the nearest hole of the picks.")
            return self.datum - self.collars[gaps.argmin(1), -1] + depth
        if self.datum == 0 > sensors[:, -1].min():
            raise InputError(
                "The picks give only elevations and the logs only depths, so nothing ties them "
                "together. Give the logs a column of elevations, or that of their collar."
            )
        if self.datum == 0:
            note(
                "The picks give elevations and the logs depths, which are counted from elevation "
                "0. If the ground lies elsewhere, give the logs a column of elevations."
            )
        return depth

    def are_elevations(self, heights: list[float], depths: tuple, stated: bool | None) -> bool:
        """Whether these are, or else are values of z in a model that spans these `depths`."""
        if self.datum is None and stated:
            raise InputError("The picks of this run have no elevations. Leave out --elevation.")
        if self.datum is None or stated is not None:
            return bool(stated)
        as_z, as_elevation = (
            min(each) < depths[1] and max(each) > depths[0]
            for each in (heights, [self.datum - height for height in heights])
        )
        if as_z and as_elevation:
            if self.datum == 0:
                raise InputError(
                    "These heights lie in the model both as elevations and as its z, which is "
                    "minus the elevation. Say which, with --elevation or --no-elevation."
                )
            note("The heights are taken for depths, as the picks had. If not, pass --elevation.")
        return as_elevation and not as_z

    def placed(self, points: np.ndarray, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Other points among the model's `sensors`, and which of them lie on its panel."""
        if self.panel is None:
            return points, np.ones(len(points), bool)
        low, high = sensors[:, 0].min(), sensors[:, 0].max()
        slack = MAX_OFFSET * (high - low) / (len(self.panel) - 1)
        if points.shape[1] == 3:
            near = np.linalg.norm(self.on_map(self.projected(points)) - points, axis=1) <= slack
            if not near.any():
                raise InputError(
                    f"No logged point is within {slack:.2g} m of the panel of the picks. Give both "
                    "in the same coordinates."
                )
            if not near.all():
                note(f"Left out {np.sum(~near)} logged points, over {slack:.2g} m off the panel.")
            return self.projected(points).round(6), near
        if self.is_fence:
            note("The logs have no y. Their x is taken as the distance along the fence.")
            return points, np.ones(len(points), bool)

        def beside(along: np.ndarray) -> np.ndarray:
            return (along >= low - slack) & (along <= high + slack)

        (x, _), (east, _) = self.panel
        by_map = (points[:, 0] - x) / (east or 1e-12)
        fits_as_it_is = beside(points[:, 0]).all()
        # Logs lie on the panel, but a profile of the surface may run far beyond it.
        overhangs = not fits_as_it_is and 2 * np.ptp(by_map.clip(low, high)) > high - low
        if overhangs or (beside(by_map).all() and (abs(east) > ALONG_THE_MAP or not fits_as_it_is)):
            if not np.allclose(by_map, points[:, 0]):
                note("The logs have no y. Their x is taken as the map's, like that of the picks.")
            along = np.where(beside(by_map), by_map.clip(low, high), by_map)
            points = np.c_[along.round(6), points[:, 1]]
        else:
            note("The logs have no y. Their x is taken as the distance along the panel.")
        return points, np.ones(len(points), bool)


def panel_through(points: np.ndarray) -> np.ndarray | None:
    """The vertical plane of 3-D sensors, sources first, if they have one."""
    plan = points[:, :2]
    if points.shape[1] == 2 or not np.isfinite(plan).all():
        return None
    if np.ptp(plan[:, 1]) == 0:
        return np.array([[0, plan[0, 1]], [1, 0]])
    centred = plan - plan.mean(0)
    across, along = np.linalg.eigh(centred.T @ centred)[1].T
    offset = np.abs(centred @ across).max()
    if offset > MAX_OFFSET * np.ptp(centred @ along):
        return None
    along *= np.sign((plan[len(plan) // 2] - plan[0]) @ along) or 1
    panel = np.array([plan.mean(0) + (centred @ along).min() * along, along])
    note(
        f"The sensors are projected onto one panel, from which the furthest is offset by "
        f"{offset:.3f} m; times shrink with their paths. Its x runs from ({panel[0, 0]:.2f}, "
        f"{panel[0, 1]:.2f}) at an azimuth of {np.degrees(np.arctan2(*along)) % 360:.1f} degrees."
    )
    return panel
