"""Where a tree's last branches lead: to an arm of the model, in one of its states."""

from collections.abc import Sequence

from npvcore._core.diagram import Diagram
from npvcore._errors import InputError, listing, unknown_name
from npvcore._models.tree.shape import Shape

_WHERE = "the tree's branches"


class Ends:
    """A tree alone leads each arm to the prices of its own name, in no state."""

    def __init__(self, shape: Shape, arms: Sequence[str], diagram: Diagram) -> None:
        try:
            self._find(shape, arms, diagram)
        except InputError as error:
            raise InputError(str(error), setting="tree.branches") from None

    def _find(self, shape: Shape, arms: Sequence[str], diagram: Diagram) -> None:
        self.named: list[dict[int, tuple[int, int | None]]] = []
        """For each of the tree's arms, each last branch that it reaches with the model's arm and state."""
        for root in shape.tree.arms:
            reached = (placed.branch for placed in shape.outline((root,)))
            self.named.append({})
            for at in (at for at in reached if at is not None and not shape.leaving[shape.branches[at].to]):
                branch = shape.branches[at]
                arm = branch.arm or (root if root in arms or len(arms) > 1 else arms[0])
                if branch.arm and arm not in arms:
                    raise unknown_name("arm", arm, arms, _WHERE)
                if arm not in arms:
                    raise InputError(
                        f"The branch {shape.label(at)} does not say which arm of the model its patients "
                        f'enter, and none is named "{root}". Name one of {listing(arms)}.'
                    )
                state = None if branch.state is None else diagram.state(branch.state, _WHERE)
                self.named[-1][at] = arms.index(arm), state
        self.pairs = {end for ends in self.named for end in ends.values()}
        self.arms = sorted({arm for arm, _ in self.pairs})
        self.arm_names = [arms[arm] for arm in self.arms]
        self.states = sorted({state for _, state in self.pairs}, key=lambda state: state or 0)
        """Those of the model that are entered."""

    def place(self, root: int, branch: int) -> tuple[int, int]:
        """Among those arms and those states."""
        arm, state = self.named[root][branch]
        return self.arms.index(arm), self.states.index(state)
