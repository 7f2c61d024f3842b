"""The experiments of Yuan, Ling and Yin, repeated in the simulator."""

import logging
from collections.abc import Callable
from pathlib import Path

from dgdnet.paper import basis_pursuit, drawing, least_squares, three_agents
from dgdnet.paper.experiment import Claim, Findings

TABLE = "claims.md"
EXPERIMENTS: dict[str, Callable[[], Findings]] = {
    "the three-agent example": three_agents.findings,
    "Figure 1": least_squares.figure_1,
    "Figure 2": least_squares.figure_2,
    "Figures 3 and 4, which take longest": basis_pursuit.findings,
}

log = logging.getLogger("dgdnet")


def reproduce(out: Path) -> list[Claim]:
    """Write each figure, and the table of claims, into the folder."""
    out.mkdir(parents=True, exist_ok=True)
    claims = []
    for name, experiment in EXPERIMENTS.items():
        log.info("running %s", name)
        findings = experiment()
        for figure in findings.figures:
            drawing.save(figure, out / f"{figure.name}.png")
        claims += findings.claims
    (out / TABLE).write_text(as_markdown(claims), encoding="utf-8")
    return claims


def as_markdown(claims: list[Claim]) -> str:
    rows = [f"| {each.where} | {each.claim} | {each.measured} | {verdict(each)} |" for each in claims]
    return "\n".join(["| where | claim | measured | holds |", "|---|---|---|---|", *rows, ""])


def verdict(claim: Claim) -> str:
    return "yes" if claim.holds else "no"
