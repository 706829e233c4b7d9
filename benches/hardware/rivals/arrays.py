"""What the shared code needs of PyTorch or JAX, beyond the functions that both spell alike."""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any

from case import Table

Array = Any

# The memory that a rival on the cpu plans with, in bytes.
HOST_MEMORY = 2**29


class Arrays(ABC):
    xp: ModuleType
    device: Any
    name: str
    memory: int

    def put(self, table: Array, dtype: str) -> Array:
        """`table` on the device, whether it comes from there or from the host."""
        return self.xp.asarray(table, dtype=getattr(self.xp, dtype), device=self.device)

    def contiguous(self, array: Array) -> Array:
        return array

    @abstractmethod
    def fetch(self, array: Array) -> Table: ...

    @abstractmethod
    def wait(self, array: Array) -> None: ...

    @abstractmethod
    def normal(self, like: Array) -> Array: ...

    @abstractmethod
    def softmax(self, logits: Array) -> Array: ...
