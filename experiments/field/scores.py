"""Whether a posterior is as right as it claims."""

import numpy as np

import jgcut
from experiments.field.cases import Truth
from jgcut.report.verdict import cautions

COLUMNS = {
    "brier": ("Brier", ".3f"),
    "ratio": ("Over claimed", ".2f"),
    "wrong": ("Sure and wrong", ".2%"),
    "cover": ("Cover of 90 %", ".1%"),
    "texture": ("Texture found", ".1%"),
    "true_texture": ("True", ".1%"),
    "converged": ("Converged", ".0%"),
    "effective": ("Effective draws", ".0f"),
    "quotable": ("Can be quoted", ".0%"),
    "seconds": ("Seconds", ".0f"),
}


def score(truth: Truth, **options: object) -> dict[str, float]:
    run = jgcut.invert(*truth[:2], extent=truth.grid.extent, progress=False, **options)
    found = jgcut.Diagnostics(run)
    low, high = np.quantile(found.draws["velocity"].values, [0.05, 0.95], (0, 1))
    true = truth.velocity.astype(np.float32)
    scores = {
        "cover": np.mean((low <= true) & (true <= high)),
        "texture": np.median(found.parameters.get("texture_strength", 0)),
        "true_texture": np.sqrt(np.mean(np.log(truth.velocity / truth.plain) ** 2)),
        "converged": found.summary["converged"],
        "effective": found.summary["effective_draws"] or 0,
        "quotable": not cautions(found),
        "seconds": found.summary["seconds"],
    }
    if found.probabilities is not None:
        chance = found.probabilities.values
        holds = np.isclose(truth.plain, truth.image.velocities[:, None, None])
        scores |= {
            "brier": np.mean((chance - holds) ** 2),
            "claimed": np.mean(chance * (1 - chance)),
            "wrong": np.mean(((chance > 0.99) & ~holds).any(0)),
        }
    return {name: float(value) for name, value in scores.items()}


def header() -> str:
    titles = ["Case", *(title for title, _ in COLUMNS.values())]
    return f"| {' | '.join(titles)} |\n" + "| --- " * len(titles) + "|"


def row(name: str, *cases: dict[str, float]) -> str:
    """Several cases are pooled."""
    means = {
        key: np.mean([case[key] for case in cases if key in case]) for key in set().union(*cases)
    }
    if "brier" in means:
        means["ratio"] = means["brier"] / means["claimed"]
    cells = (format(means[key], form) if key in means else "" for key, (_, form) in COLUMNS.items())
    return f"| {name} | {' | '.join(cells)} |"
