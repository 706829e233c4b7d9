"""JAX, with each formula under `jit`."""

import os

# JAX would otherwise claim most of the device's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import jax.numpy as jnp
import numpy as np
from arrays import HOST_MEMORY, Array, Arrays
from case import Table
from dense import Dense, Formula

# Only for centring: all else is f32.
jax.config.update("jax_enable_x64", True)


@jax.jit
def draw(key: Array, like: Array) -> tuple[Array, Array]:
    following, fresh = jax.random.split(key)
    return following, jax.random.normal(fresh, like.shape, like.dtype)


class JaxArrays(Arrays):
    def __init__(self, tf32: bool) -> None:
        self.xp, self.device, self.key = jnp, jax.devices()[0], jax.random.key(0)
        self.name = self.device.device_kind
        self.memory = (self.device.memory_stats() or {}).get("bytes_limit", HOST_MEMORY)
        jax.config.update("jax_default_matmul_precision", "tensorfloat32" if tf32 else "highest")

    def fetch(self, array: Array) -> Table:
        return np.asarray(array)

    def wait(self, array: Array) -> None:
        array.block_until_ready()

    def normal(self, like: Array) -> Array:
        self.key, noise = draw(self.key, like)
        return noise

    def softmax(self, logits: Array) -> Array:
        return jax.nn.softmax(logits)


class Jitted(Dense):
    compiles = True

    def open(self) -> JaxArrays:
        return JaxArrays(tf32=self.precision == "tf32")

    def compile(self, formula: Formula) -> Formula:
        compiled: Formula = jax.jit(formula)
        return compiled
