"""Tables of measured figures, written as Markdown for the manual to include."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


@dataclass
class Table:
    """`method` says how the figures were measured; `rows` are dicts with the same keys."""

    title: str
    method: str
    rows: list

    def markdown(self):
        header = list(self.rows[0])
        lines = [
            header,
            ["---"] * len(header),
            *([row[key] for key in header] for row in self.rows),
        ]
        body = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{self.method}\n\n{body}\n"


def rate(hits):
    """Format a share of true values as a percentage with its Monte Carlo standard error."""
    hits = np.asarray(hits, dtype=bool)
    share = hits.mean()
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / hits.size):.1f}"


def publish(name, tables, write):
    """Print the tables as they come and, if `write`, make them the manual's current figures.

    Each replaces the table of its title at once, so that an interrupted run loses little.
    """
    path = FIGURES / f"{name}.md"
    stored = path.read_text(encoding="utf-8") if path.exists() else ""
    parts = {part.split("\n")[0]: f"### {part.strip()}\n" for part in stored.split("### ")[1:]}
    for table in tables:
        parts[table.title] = table.markdown()
        print(parts[table.title], flush=True)
        if write:
            FIGURES.mkdir(parents=True, exist_ok=True)
            path.write_text("\n".join(parts.values()), encoding="utf-8")
