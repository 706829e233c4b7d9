"""PyTorch's arrays, which Triton's rivals use too."""

import torch
from arrays import HOST_MEMORY, Array, Arrays
from case import Table


class TorchArrays(Arrays):
    def __init__(self, tf32: bool = False) -> None:
        self.xp, self.on_gpu = torch, torch.cuda.is_available()
        if self.on_gpu:
            about = torch.cuda.get_device_properties(0)
            self.device, self.name, self.memory = "cuda", about.name, about.total_memory
        else:
            self.device, self.name, self.memory = "cpu", "cpu", HOST_MEMORY
        torch.set_float32_matmul_precision("high" if tf32 else "highest")
        torch.manual_seed(0)

    def fetch(self, array: Array) -> Table:
        # Without blocking, the copy goes to pinned memory, which is several times as fast.
        host = array.to("cpu", non_blocking=True)
        self.wait(array)
        table: Table = host.numpy()
        return table

    def wait(self, array: Array) -> None:
        if self.on_gpu:
            torch.cuda.synchronize()

    def normal(self, like: Array) -> Array:
        return torch.randn_like(like)

    def softmax(self, logits: Array) -> Array:
        return torch.softmax(logits, -1)

    def contiguous(self, array: Array) -> Array:
        return array.contiguous()


def pad(array: Array, *shape: int, value: float = 0.0) -> Array:
    """A contiguous copy, with its last axes lengthened to `shape`."""
    padded = array.new_full((*array.shape[: -len(shape)], *shape), value)
    padded[tuple(map(slice, array.shape))] = array
    return padded
