"""What is worth saying of a tree that can be analysed."""

from collections.abc import Iterator

import numpy as np

from npvcore._core.clock import tolerance
from npvcore._errors import Finding, Remedy, listing
from npvcore._models.interface import PlainModel
from npvcore._models.tree.rollback import Rollback, Rows
from npvcore._settings.schema import Settings
from npvcore._settings.tree import DecisionTree
from npvcore._words import duration

_MANY_ALTERED = 0.01


def remarks(
    settings: Settings, rollback: Rollback, behind: PlainModel, are_serious: bool
) -> Iterator[Finding]:
    tree = rollback.shape.tree
    yield from _on_the_horizon(settings, behind, tree, are_serious)
    unused = [name for arm, name in enumerate(behind.arms) if arm not in rollback.ends.arms]
    # An external comparator is there only to be compared.
    if unused and are_serious == any(arm.name in unused for arm in settings.outside_arms):
        text = f"No branch leads into {listing(unused)}, which so has no part in the results."
        yield Finding(text + " Choose it as the model's arm at an end of the tree." * are_serious)
    if are_serious:
        if behind.states is None and tree.duration:
            text = "No model begins after the tree, so its duration changes nothing. Give branches a time."
            yield Finding(text, (Remedy.setting("Remove the duration", "tree.duration", None),))
        for root, ends in zip(tree.arms, rollback.ends.named, strict=True):
            entered = dict.fromkeys(behind.arms[arm] for arm, _ in ends.values())
            if root in behind.arms and root not in entered:
                yield Finding(
                    f"The tree's arm \"{root}\" leads into {listing(entered)}, and not into the model's arm "
                    "of that name. Results are for the tree's, while prices, patients and curves are for the "
                    "model's. If that is meant, give the tree's another name.",
                    setting="tree.branches",
                )
        return
    if settings.cohort and settings.cohort.start:
        yield Finding("The tree says where patients start, so the starting mix is not used.")
    if behind.from_records and tree.draws:
        yield Finding("Beside patients' records the number of draws is set, so the tree's is not used.")


def _on_the_horizon(
    settings: Settings, behind: PlainModel, tree: DecisionTree, are_serious: bool
) -> Iterator[Finding]:
    """It cuts no branch off."""
    is_alone = behind.states is None
    end = settings.valuation.horizon if is_alone else tree.duration + behind.span.horizon
    if end is None or behind.span.is_for_life:
        return
    late = dict.fromkeys(branch.label for branch in tree.branches if branch.time > end + tolerance(end))
    remedies = (Remedy.setting("Remove the horizon", "valuation.horizon", None),) * is_alone
    if late and are_serious:
        yield Finding(
            f"The horizon ends {duration(end)} from the root, and every branch counts whatever its time. So "
            f"the results include {listing(late)}, after that. Take out any payoff that should not count.",
            remedies,
        )
    elif is_alone and not (late or are_serious):
        yield Finding("A tree alone counts all its branches, so the horizon is not used.")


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
