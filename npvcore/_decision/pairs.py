"""Which two arms a comparison is of."""

from npvcore._decision.frontier import frontier
from npvcore._decision.joint import Joint


def headline_pair(joint: Joint, reference: int, threshold: float) -> tuple[int, int]:
    """What the decision rests on: of three arms or more, the best and its neighbour on the frontier."""
    if len(joint.values) == 2 or not joint.values[:, 0].any():
        return featured_pair(joint, reference, threshold)
    best, standings = joint.best(threshold), frontier(*joint.values.T)
    steps = [(step.arm, step.comparator) for step in standings if step.comparator is not None]
    for step in sorted(steps, key=lambda pair: pair[0] != best):
        if best in step:
            return step
    return best, featured_pair(joint, best, threshold)[0]


def featured_pair(joint: Joint, reference: int, threshold: float) -> tuple[int, int]:
    """The best of the other arms against the reference."""
    others = [arm for arm in range(len(joint.values)) if arm != reference] or [reference]
    return others[Joint(joint.values[others]).best(threshold)], reference
