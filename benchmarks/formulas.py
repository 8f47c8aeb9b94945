"""The longest that any text takes to give a number or an error. Run `python -m benchmarks.formulas`."""

import random
import time
from contextlib import suppress

from npvcore import InputError
from npvcore._formulas.scope import Scope

PIECES = [*"+-*/^(),%=<>.19x ", "exp(", "min(x,", "if(x,", "9^", "1e308", "unknown", "1,000"]
HARD = ["9^9^9^9", "9^(9^(9^9))", "(" * 10_000 + "1" + ")" * 10_000, "(" * 999 + "1" + ")" * 999, "9" * 2000]


def texts(count: int) -> list[str]:
    rng = random.Random(1)
    return [
        "".join(rng.choice(PIECES) * rng.choice([1, 1, 1, 1, 50, 600]) for _ in range(rng.randint(1, 9)))
        for _ in range(count)
    ]


def seconds(text: str) -> float:
    started = time.perf_counter()
    with suppress(InputError):
        Scope({"x": 2.0}, {}).worked(text)
    return time.perf_counter() - started


if __name__ == "__main__":
    every = [*HARD, *texts(20_000)]
    print(f"The slowest of {len(every):,} texts took {1000 * max(map(seconds, every)):.0f} ms.")
