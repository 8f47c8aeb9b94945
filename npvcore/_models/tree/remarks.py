"""What is worth saying of a tree that can be analysed."""

from collections.abc import Iterator

import numpy as np

from npvcore._errors import Finding, Remedy, listing
from npvcore._models.interface import PlainModel
from npvcore._models.tree.rollback import Rollback, Rows
from npvcore._settings.schema import Settings

_MANY_ALTERED = 0.01


def remarks(
    settings: Settings, rollback: Rollback, behind: PlainModel, are_serious: bool
) -> Iterator[Finding]:
    tree = rollback.shape.tree
    if are_serious:
        if behind.states is None and tree.duration:
            text = "No model begins after the tree, so its duration changes nothing. Give branches a time."
            yield Finding(text, (Remedy.setting("Remove the duration", "tree.duration", None),))
        return
    if settings.cohort and settings.cohort.start:
        yield Finding("The tree says where patients start, so the starting mix is not used.")
    if behind.from_records and tree.draws:
        yield Finding("Beside patients' records the number of draws is set, so the tree's is not used.")
    if unused := [name for arm, name in enumerate(behind.arms) if arm not in rollback.ends.arms]:
        yield Finding(f"No branch leads into {listing(unused)}, which so has no part in the results.")


def on_altered_draws(draws: Rows, are_many: bool) -> Iterator[Finding]:
    by_node = draws.altered()
    count = int(np.any(list(by_node.values()), axis=0).sum())
    if count and (count > _MANY_ALTERED * draws.count) == are_many:
        text = (
            f"In {count:,} of {draws.count:,} draws, the branches from {listing(by_node)} had an impossible "
            "probability or time, or did not add up to 1. Those were brought into range."
        )
        remedy = (
            " That distorts the intervals. Let one branch take the rest, and give the others distributions "
            "that keep them in range, such as the beta."
        )
        yield Finding(text + remedy * are_many, setting="tree.branches")
