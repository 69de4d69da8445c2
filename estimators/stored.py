"""Checkpoints of the parts that hold state."""

import copy
from typing import ClassVar, Self

import numpy as np

from estimators.arrays import State


class Stored:
    """`stored` names the attributes to keep: arrays, numbers and other Stored parts. The rest is derived."""

    stored: ClassVar[tuple[str, ...]]

    def state(self) -> State:
        state: State = {}
        for name in self.stored:
            value = getattr(self, name)
            if isinstance(value, Stored):
                state |= {f"{name}.{key}": array for key, array in value.state().items()}
            else:
                state[name] = np.array(value)
        return state

    def restore(self, state: State) -> None:
        for name in self.stored:
            value = getattr(self, name)
            if isinstance(value, Stored):
                prefix = f"{name}."
                value.restore(
                    {key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)}
                )
            else:
                setattr(self, name, state[name].copy() if isinstance(value, np.ndarray) else state[name].item())

    def copy(self) -> Self:
        """A shallow copy, for parts that replace their arrays and never write into them."""
        return copy.copy(self)
