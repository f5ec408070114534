"""What stood in for a training image, and how well the picks fix it; in plain words."""

import numpy as np

from jgcut.base.tuning import tuned
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.priors.gaussian import inferred_bounds
from jgcut.report.finding import Finding
from jgcut.report.maps import velocity_unit
from jgcut.run.settings import Settings

LABELS = {
    "prior_spread": "the spread",
    "prior_length_z": "the length down",
    "prior_length_x": "the length across",
}
NEAR_A_BOUND = 0.05  # A share of the range of the log, which the prior gives to each end too.


def inferred_prior(found: Diagnostics) -> Finding:
    ranges = {n: np.quantile(v, [0.05, 0.95]) for n, v in found.parameters.items()}

    def span(name: str, scale: float = 1, digits: int = 2) -> str:
        return " to ".join(f"{float(f'{scale * end:.{digits}g}'):g}" for end in ranges[name])

    text = (
        f"It is Gaussian in log velocity, on cells of {found.settings['grid']['cell']:g} m. "
        f"With 90 % probability, its mean is {span('prior_mean', digits=3)}"
        f"{velocity_unit(found.run)}, its spread {span('prior_spread', 100)} %, and its lengths "
        f"{span('prior_length_z')} m down and {span('prior_length_x')} m across. The draws carry "
        "that doubt."
    )
    sources, receivers = found.ends
    ray = float(np.median(np.linalg.norm(receivers - sources, axis=1)))
    with tuned(**Settings.from_dict(found.settings).tuning):
        bounds, pressed = inferred_bounds(ray), []
    for name, (low, high) in bounds.items():
        first, last = np.log(ranges[name] / low) / np.log(high / low)
        if ends := ["less"] * int(first < NEAR_A_BOUND) + ["more"] * int(last > 1 - NEAR_A_BOUND):
            pressed.append(f"{LABELS[name]} be {' or '.join(ends)}")
    if pressed:
        text += f" The picks would let {', and '.join(pressed)} than is allowed for."
    text += " Sharp bodies come out blurred: for those, give a training image."
    return Finding(True, "The prior is inferred from the picks.", text)
