"""What the draws say of a region, and of each facies between the boreholes."""

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.diagnostics.questions import Answer, Region, between
from jgcut.report import maps
from jgcut.values.rays import borehole_pairs

MOST_FACIES, MOST_PAIRS = 9, 3
HEADER = "Facies", "Joins the holes", "Share", "Thickness (m)"


def chance(answer: Answer) -> str:
    return f"{answer.mean:.0%}" + f" ± {answer.error:.1%}" * bool(np.isfinite(answer.error))


def spread(answer: Answer, form: str) -> str:
    low, high = np.quantile(answer.draws, [0.05, 0.95])
    # Rounded to zero, it would claim to be exact.
    least = 10.0 ** -(int(form[1:-1]) + 2 * form.endswith("%"))
    shown = max(answer.error, least) if answer.error > 0 else answer.error
    error = f" ± {shown:{form}}" * bool(np.isfinite(shown))
    return f"{answer.mean:{form}}{error} ({low:{form}} to {high:{form}})"


def of_region(found: Diagnostics, extent: Region) -> dict[str, str]:
    """Its mean, and any water, each to four digits."""
    name = maps.quantity(found.run) + maps.velocity_unit(found.run)
    answers = {f"mean {name}": found.mean(extent)}
    if "water_content" in found.draws:
        answers["mean water content"] = found.mean(extent, "water_content")
        unit = "m3" if found.grid.ndim == 3 else "m3 for each metre across"
        answers[f"stored water ({unit})"] = found.stored_water(extent)
    for date in found.dates:
        answers[f"change of mean {name} by {date}"] = found.mean(extent, date=date)
        if "water_content" in found.draws:
            answers[f"change of stored water ({unit}) by {date}"] = found.stored_water(extent, date)
    places = {n: max(3 - int(np.floor(np.log10(abs(a.mean) or 1))), 0) for n, a in answers.items()}
    return {name: spread(answer, f".{places[name]}f") for name, answer in answers.items()}


def between_boreholes(found: Diagnostics) -> dict[str, list[tuple[str, ...]]]:
    """By pair of holes, a row under `HEADER` for each facies."""
    if "sx" not in found.constants or "facies" not in found.draws:
        return {}
    tables: dict = {}
    for pair in borehole_pairs(*found.ends)[:MOST_PAIRS]:
        both, region = np.concatenate(pair), between(found.grid, *pair)
        names = [name for name, points in found.holes.items() if (points[0] == both).all(1).any()]
        tables[f"Between the holes {' and '.join(names)}, as deep as their sensors go"] = [
            (
                name,
                chance(found.connection(code, *pair)),
                spread(found.share(code, region), ".1%"),
                spread(found.thickness(code, region), ".2f"),
            )
            for code, name in list(found.facies_names.items())[:MOST_FACIES]
        ]
    return tables
