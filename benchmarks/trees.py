"""How fast a decision tree's draws are, and how that grows with its nodes and its paths.

python -m benchmarks.trees
"""

import statistics
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import npvcore
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._core.memo import Memo
from npvcore._formulas.tree import parsed
from npvcore._models.build import builder
from npvcore._parameters.named import _kept
from npvcore._settings.parameters import _scope
from npvcore._settings.parsing import parse

DRAWS = 10_000
Keys = dict[str, Any]
_KINDS: dict[str, Keys] = {
    "risk": {"distribution": "beta", "events": 30, "total": 100},
    "price": {"distribution": "gamma", "value": 2000, "se": 400},
    "utility": {"distribution": "beta", "value": 0.7, "se": 0.05},
    "ratio": {"distribution": "lognormal", "value": 0.8, "se": 0.08},
}


class Time(NamedTuple):
    clock: float
    processor: float

    def __str__(self) -> str:
        return f"{self.clock:.2f} s (processor {self.processor:.2f})"


class Invented:
    """A tree in the making, with a parameter for each name that its formulas use."""

    def __init__(self, arms: int) -> None:
        self.arms = [f"Arm {arm}" for arm in range(arms)]
        self.parameters: Keys = {}
        self.branches: list[Keys] = []

    def named(self, kind: str, number: object) -> str:
        self.parameters[f"{kind}_{number}"] = _KINDS[kind]
        return f"{kind}_{number}"

    def join(self, origin: str, to: str, **keys: object) -> None:
        self.branches.append({"from": origin, "to": to, **keys})

    @property
    def settings(self) -> Keys:
        tree = {"arms": self.arms, "draws": DRAWS, "branches": self.branches}
        return {"tree": tree, "parameters": self.parameters, "valuation": {"discount_rate": 0.035}}


def bushy(nodes: int, are_shared: bool = True) -> Invented:
    """Four arms that fork again and again. Each fork has a risk and a later cost, and each end its QALYs.

    The arms share those parameters or have their own, and each has a ratio on its risks.
    """
    tree, size = Invented(4), nodes // 4
    for number, arm in enumerate(tree.arms):
        whose = "" if are_shared else f"{number}_"
        tree.join(arm, f"{arm}: 1", cost=tree.named("price", f"of_{number}"))
        for node in range(2, size):
            keys: Keys = {"rest": True}
            if node % 2 == 0:
                risk = f"{tree.named('risk', f'{whose}{node}')} * {tree.named('ratio', number)}"
                cost = tree.named("price", f"{whose}{node}")
                keys = {"probability": risk, "cost": cost, "time": node.bit_length() / 2}
            if 2 * node >= size:
                keys["qaly"] = f"{1 + node % 9} * {tree.named('utility', f'{whose}{node}')}"
            tree.join(f"{arm}: {node // 2}", f"{arm}: {node}", **keys)
    return tree


def ladder(forks: int, rungs: int = 60) -> Invented:
    """Two ways lead up each rung. They meet again on the first ``forks``; above those, one ends."""
    tree = Invented(2)
    for number, arm in enumerate(tree.arms):
        tree.join(arm, "0", cost=tree.named("price", f"of_{number}"))
    for rung in range(rungs):
        event, above = f"Event {rung}", str(rung + 1)
        tree.join(str(rung), event, probability=tree.named("risk", rung), cost=tree.named("price", rung))
        tree.join(event, above if rung < forks else "End", qaly=tree.named("utility", 0))
        tree.join(str(rung), above, rest=True)
    return tree


def chain(branches: int) -> Invented:
    """One branch after another, each with QALYs and one in fifty with a cost."""
    tree = Invented(1)
    for at in range(branches):
        cost = {} if at % 50 else {"cost": tree.named("price", at % 1000)}
        tree.join(str(at) if at else tree.arms[0], str(at + 1), qaly=tree.named("utility", at % 20), **cost)
    return tree


def paths(tree: Invented) -> int:
    """Its branches are listed from the roots on."""
    ways = Counter(tree.arms)
    for branch in tree.branches:
        ways[branch["to"]] += ways[branch["from"]]
    return sum(ways[end] for end in ways.keys() - {branch["from"] for branch in tree.branches})


def timed(work: Callable[[], object], times: int = 5) -> Time:
    """The medians, with every cache emptied before each run."""

    def once() -> Time:
        for cache in (_kept, _scope, parsed):
            cache.cache_clear()
        clock, processor = time.perf_counter(), time.process_time()
        work()
        return Time(time.perf_counter() - clock, time.process_time() - processor)

    return Time(*map(statistics.median, zip(*(once() for _ in range(times)), strict=True)))


def drawing(tree: Invented) -> Time:
    """From the parsed settings to the draws of every arm's cost and effect."""
    settings = parse(tree.settings)

    def draw() -> None:
        build = builder(Memo())
        draws = Appraisal.of(Analysis(build, settings, build(settings))).joint.draws
        assert draws is not None and draws.shape == (DRAWS, len(tree.arms), 2) and draws.std(axis=0).all()

    return timed(draw)


def main() -> int:
    tree, own = bushy(200), bushy(200, are_shared=False)
    base, with_own = drawing(tree), drawing(own)
    whole = timed(lambda: npvcore.analyse(**tree.settings).table("outcomes"))
    by_nodes = [drawing(bushy(nodes)) for nodes in (400, 800, 1600)]
    ladders = [ladder(forks) for forks in (0, 20, 60)]
    by_paths = list(map(drawing, ladders))
    counts = ", ".join(f"{paths(one):.3g}" for one in ladders)
    short, long = drawing(chain(1250)), drawing(chain(5000))
    rows: list[tuple[str, str, bool | None]] = [
        (
            f"10,000 draws of a tree of 200 nodes, with {len(tree.parameters)} uncertain parameters",
            f"{base}; target 0.3",
            base.clock < 0.3,
        ),
        (
            f"The same with {len(own.parameters)}, of which the arms share none",
            f"{with_own}; target 0.3",
            with_own.clock < 0.3,
        ),
        ("The first as a whole analysis, with its warnings and its table of outcomes", str(whole), None),
        (
            "400, 800 and 1,600 nodes",
            "; ".join(map(str, by_nodes)),
            by_nodes[-1].processor < 12 * base.processor,
        ),
        (
            f"{len(ladders[0].branches)} branches that make {counts} paths",
            "; ".join(map(str, by_paths)),
            by_paths[-1].processor < 1.5 * by_paths[0].processor,
        ),
        ("A chain of 1,250 branches, and of 5,000", f"{short}; {long}", long.processor < 6 * short.processor),
    ]
    print("| Work | Measured | Met |\n|---|---|---|")
    marks = {True: "yes", False: "NO", None: "–"}
    for work, measured, is_met in rows:
        print(f"| {work} | {measured} | {marks[is_met]} |")
    return int(any(row[2] is False for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
