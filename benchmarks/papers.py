"""Reruns the four papers' experiments, with the default method beside each where it applies.

python -m benchmarks.papers [--seeds 20] [--case5 PATH/TO/case5.m] [--plots FOLDER] [--update-docs]
"""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure as Plot
from threadpoolctl import threadpool_limits

from benchmarks.design import du_figures
from benchmarks.paper_experiments import chen, he
from benchmarks.paper_experiments.recordings import Figure
from benchmarks.state import nor_figures

PAGE = Path(__file__).resolve().parent.parent / "docs/papers.md"
PICTURES = PAGE.parent / "images"
HE_VERDICTS = {
    "2,400 points": "GLS best",
    "240 points": "GLS best, TLS worst",
    "96 points": "TLS fails",
    "White fluctuation": "TLS best",
    "Burst of bad P and Q": "GLS best",
    "Angle noise": "TLS best",
}


def over_seeds(seeds: int, *experiments: Callable, average: Callable = np.median) -> list[Figure]:
    figures = []
    for experiment in experiments:
        runs = [experiment(np.random.default_rng(seed)) for seed in range(seeds)]
        values = average([[(figure.ours, figure.default) for figure in run] for run in runs], axis=0)
        figures += [Figure(figure.name, figure.published, *pair) for figure, pair in zip(runs[0], values)]
    return figures


def markdown(heading: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heading, ["---"] * len(heading), *rows))


def shown(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{value:.{digits}g}"


def table(what: str, figures: list[Figure], digits: int = 3) -> str:
    """A column with nothing in it is left out."""
    columns = {
        "Published": [shown(figure.published, 5) for figure in figures],
        "Ours": [shown(figure.ours, digits) for figure in figures],
        "`network`": [shown(figure.default, 3) for figure in figures],
    }
    columns = {what: [figure.name for figure in figures]} | {
        name: cells for name, cells in columns.items() if any(cells)
    }
    return markdown(list(columns), list(zip(*columns.values())))


def by_scene(figures: list[Figure]) -> dict[str, list[float]]:
    """Each of He et al.'s scenes, with the errors of their methods and then of the default."""
    size = len(he.METHODS)
    scenes = (figures[start : start + size] for start in range(0, len(figures), size))
    return {scene[0].name.partition(":")[0]: [*(one.ours for one in scene), scene[0].default] for scene in scenes}


def dot_plot(path: Path, measure: str, methods: list[str], rows: dict[str, list[float]]) -> None:
    plot = Plot(figsize=(7.5, 2.8), layout="constrained")
    axes = plot.subplots()
    for method, marker, values in zip(methods, "os^D", zip(*rows.values())):
        axes.semilogx(values, list(rows), marker, label=method, fillstyle="none")
    axes.set_xlabel(measure)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    plot.legend(loc="outside upper right", ncols=len(methods), frameon=False)
    plot.savefig(path, dpi=90)


def tables(seeds: int, case5: Path | None, plots: Path | None) -> Iterator[tuple[str, str]]:
    yield "chen-model", table("Table I", chen.table_1(), 5)
    errors = over_seeds(seeds, chen.example_2, chen.example_3, chen.base_case)
    yield "chen-errors", table("Mean squared error", errors)
    yield "chen-outage", table("Entries within 10%, in percent", over_seeds(seeds, chen.outage, average=np.mean))

    scenes, methods = by_scene(over_seeds(seeds, he.least_squares)), [*he.METHODS, "network"]
    rows = [[scene, HE_VERDICTS.get(scene, ""), *(shown(one, 3) for one in row)] for scene, row in scenes.items()]
    yield "he-errors", markdown(["Error in percent", "Published", *he.METHODS, "`network`"], rows)
    yield "he-neural", table("Error in percent", over_seeds(seeds, he.neural))
    if plots:
        points = {figure.name: [figure.published, figure.ours, figure.default] for figure in errors}
        dot_plot(plots / "chen.png", "Mean squared error", ["published", "ours", "network"], points)
        dot_plot(plots / "he.png", "Error in percent", methods, scenes)

    yield "nor", table("Figure", [Figure(*row) for row in nor_figures(seeds)], 4)
    if case5:
        figures = du_figures(case5, seeds, plots / "du.png" if plots else None)
        yield "du", table("After 100 steps", [Figure(*row) for row in figures])
    else:
        print("Du et al.'s experiment is left out: it needs --case5.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--case5", type=Path, help="case5.m, from MATPOWER's data folder")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--plots", type=Path, metavar="FOLDER", help="draw the plots there, and leave docs/ alone")
    where.add_argument("--update-docs", action="store_true", help="write the tables and the plots into docs/")
    options = parser.parse_args()
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
    for name, text in tables(options.seeds, options.case5, PICTURES if options.update_docs else options.plots):
        print(f"{name}\n{text}\n", flush=True)
        if options.update_docs:
            place = rf"(?m)(?<=<!-- {name} -->\n)(^\|.*\n)*"
            PAGE.write_text(re.sub(place, f"{text}\n", PAGE.read_text("utf-8"), count=1), "utf-8")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
