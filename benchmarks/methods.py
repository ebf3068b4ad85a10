"""The papers' figures beside ours, and all locators on the same faults. It prints Markdown.

    uv run python -m benchmarks.methods [PART ...] [--reference FOLDER]

The reference folder holds feeders/ieee34/ieee34Mod1.dss, feeders/ieee39/case39.m and papers/angle-matrices/.
The parts that need it are skipped where it is absent.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from benchmarks import park_haar
from benchmarks.papers import comparison, compressive_sensing, gonzalez_rocha, hernandez_diaz, jimenez_prada, relays
from benchmarks.papers.cases import Figure
from benchmarks.papers.ieee39 import Transmission

PARTS = ("graph", "sparse", "pca", "sensitivity", "comparison", "comparison-ieee39", "park-haar", "relays")
NEED_REFERENCE = ("sparse", "pca", "comparison-ieee39")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|"
    for row in rows:
        yield f"| {' | '.join(row)} |"


def beside_the_paper(figures: Iterable[Figure]) -> Iterator[str]:
    return table(("study", "paper", "measured"), map(astuple, figures))


def report(part: str, reference: Path, scratch: Path) -> Iterable[str]:
    def ieee39() -> Transmission:
        return Transmission(reference / "feeders/ieee39/case39.m", scratch)

    match part:
        case "graph":
            return beside_the_paper(hernandez_diaz.figures())
        case "sparse":
            return beside_the_paper(compressive_sensing.figures(reference / "feeders/ieee34/ieee34Mod1.dss"))
        case "pca":
            return beside_the_paper(gonzalez_rocha.figures(ieee39(), reference / "papers/angle-matrices"))
        case "sensitivity":
            return beside_the_paper(jimenez_prada.figures())
        case "comparison":
            return table(("median / 90th percentile, m", *comparison.COLUMNS), comparison.feeder_rows())
        case "comparison-ieee39":
            return table(("", *comparison.COLUMNS), [comparison.ieee39_row(ieee39())])
        case "park-haar":
            return [park_haar.table(park_haar.measure(cases=300, seed=1))]
        case _:
            return relays.report()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--reference", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    with TemporaryDirectory() as scratch, threadpool_limits(1):
        for part in arguments.parts or PARTS:
            print(f"\n## {part}\n")
            if part in NEED_REFERENCE and not arguments.reference.is_dir():
                print(f"Skipped: there is no folder {arguments.reference}.")
                continue
            for line in report(part, arguments.reference.resolve(), Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
