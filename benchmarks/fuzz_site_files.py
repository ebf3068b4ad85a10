"""Damage a site file at random. Each must load or raise `InputError`; anything else ends the run.

python -m benchmarks.fuzz_site_files [--cases 5000] [--seed 1]
"""

import argparse
import random
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_site

SAMPLE = Path(__file__).parents[1] / "tests" / "grid" / "data" / "site-version-1.yaml"
SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\t\n\r\x1b\xff \"'#%&*,-:>?[\\]{|}~"),
    *(b"&a ", b"*a", b"<<: ", b"---\n", b"...\n", b"!!binary ", b"!!python/none ", b"%YAML 9.9\n", b"%TAG ! x\n"),
    *(
        b'"\\0"',
        b'"\\Ud800ffff"',
        b'"\\ud800"',
        b".nan",
        b"1e999",
        b"9" * 5000,
        b"[" * 3000,
        b"../" * 1000,
        b"\xe2\x80\xa8",
    ),
]


def damaged(sample: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.randint(1, 3)):
        starts = [place + 2 for place in range(len(sample)) if sample[place : place + 2] == b": "]
        at, other = rng.choice([rng.randrange(len(sample)), rng.choice(starts)]), rng.randrange(len(sample))
        new = rng.choice([b"", sample[other : other + rng.randrange(60)], *rng.choices(SPLINTERS, k=3)])
        rest_of_line = len(sample[at:].partition(b"\n")[0])
        sample = sample[:at] + new + sample[at + rng.choice([0, 1, 5, rest_of_line]) :]
    return sample


def fuzz(folder: Path, cases: int, seed: int) -> Counter[str]:
    rng, sample, path, outcomes = random.Random(seed), SAMPLE.read_bytes(), folder / "site.yaml", Counter()
    for _ in range(cases):
        path.write_bytes(damaged(sample, rng))
        try:
            load_site(path)
            outcomes["loaded"] += 1
        except InputError as error:
            assert str(error).startswith(str(path)) and str(error).replace("\n", "").isprintable(), error
            outcomes["refused"] += 1
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        print(dict(fuzz(Path(folder), arguments.cases, arguments.seed)))


if __name__ == "__main__":
    main()
