"""Checkpoints of the parts that hold state."""

import copy
from typing import ClassVar, Self

import numpy as np

from estimators.arrays import State


class Keys:
    """A checkpoint's keys, each with the name of the attribute that holds it."""

    def __init__(self, **attributes: str) -> None:
        self.attributes = attributes


class Stored:
    """A part that can be saved as named arrays.

    `stored` maps each key of the checkpoint to the attribute that holds it: an array, a number or another Stored
    part. An attribute can so be renamed without changing the format. A tuple lists keys that are their attributes'
    names. All other attributes are derived.
    """

    stored: ClassVar[Keys | tuple[str, ...]]

    def state(self) -> State:
        state: State = {}
        for key, attribute in self._keys():
            value = getattr(self, attribute)
            if isinstance(value, Stored):
                state |= {f"{key}.{inner}": array for inner, array in value.state().items()}
            else:
                state[key] = np.array(value)
        return state

    def restore(self, state: State) -> None:
        for key, attribute in self._keys():
            value = getattr(self, attribute)
            if isinstance(value, Stored):
                value.restore(below(state, f"{key}."))
            else:
                setattr(self, attribute, state[key].copy() if isinstance(value, np.ndarray) else state[key].item())

    def copy(self) -> Self:
        """A shallow copy, for parts that replace their arrays and never write into them."""
        return copy.copy(self)

    def _keys(self) -> list[tuple[str, str]]:
        return list(self.stored.attributes.items() if isinstance(self.stored, Keys) else zip(self.stored, self.stored))


def below(state: State, prefix: str) -> State:
    """The part of a checkpoint whose keys begin with `prefix`, less that prefix."""
    return {key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)}
