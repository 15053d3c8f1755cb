"""Collects the experiments' tables as Markdown, and their figures as PNG files."""

import re
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure


class Report:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.tables = {}

    def table(self, name, title, header, rows):
        """Print a table, and keep it in results.md under its title."""
        lines = [header, ["---"] * len(header), *rows]
        text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        self.tables[name] = title, text
        print(f"## {title}\n\n{text}\n", flush=True)
        sections = (f"## {title}\n\n{text}\n" for title, text in self.tables.values())
        (self.folder / "results.md").write_text("\n".join(sections), encoding="utf-8")

    @contextmanager
    def figure(self, name, title, panels=1, **options):
        """Yield the axes of a figure, then save it."""
        figure = Figure(figsize=(3 + 3.6 * panels, 4), layout="constrained")
        figure.suptitle(title)
        yield figure.subplots(1, panels, **options)
        for axes in figure.axes:
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
        figure.savefig(self.folder / f"{name}.png", dpi=90)

    def update(self, page):
        """Replace each table that follows a line ``<!-- table: name -->`` in a Markdown page."""
        text = Path(page).read_text(encoding="utf-8")
        text = re.sub(
            r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*",
            lambda match: f"{match[1]}{self.tables[match[2]][1]}\n",
            text,
        )
        Path(page).write_text(text, encoding="utf-8")
