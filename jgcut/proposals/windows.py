"""Model-sized sections of the training image."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.image import TrainingImage


class Windows:
    """Call with a key to draw a window uniformly, on the device."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        image.check_fits(shape)
        self.values, self.shape = image.values, shape
        self.positions = (np.array(image.values.shape) - shape + 1).astype(np.int32)

    def __call__(self, key: jax.Array) -> jax.Array:
        corner = jax.random.randint(key, (len(self.shape),), 0, self.positions, jnp.int32)
        return jax.lax.dynamic_slice(self.values, list(corner), self.shape)
