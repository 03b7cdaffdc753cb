"""The steps that can be undone, and done again."""

from dataclasses import dataclass, replace
from typing import Self

from ratefield.app.state.address import Region
from ratefield.app.state.workspace import Workspace

# A judgement: more than a session's mistakes need. A step keeps its fits and its layers' events in memory.
_MOST_STEPS = 20


@dataclass(frozen=True)
class Step:
    """All that an undo brings back.

    Attributes
    ----------
    workspace : Workspace
        The layers, and what is shown of them.
    region : tuple of str and Window, or None
        The named region.
    """

    workspace: Workspace
    region: Region | None = None


@dataclass(frozen=True)
class History:
    """The present step, with those before and after it. It never changes, so a failure can go back to an old one.

    Attributes
    ----------
    now : Step
        The present one.
    past, future : tuple[Step, ...]
        The others, each with the nearest last.
    """

    now: Step
    past: tuple[Step, ...] = ()
    future: tuple[Step, ...] = ()

    def then(self, step: Step) -> Self:
        """Take a new step. What had been undone can no longer be done again."""
        return type(self)(step, (*self.past, self.now)[-_MOST_STEPS:])

    def amended(self, step: Step) -> Self:
        """Change the present step, for what the user did not do themselves."""
        return replace(self, now=step)

    def undone(self) -> Self:
        """Go back a step, if there is one."""
        return type(self)(self.past[-1], self.past[:-1], (*self.future, self.now)) if self.past else self

    def redone(self) -> Self:
        """Go forward a step, if there is one."""
        return type(self)(self.future[-1], (*self.past, self.now), self.future[:-1]) if self.future else self
