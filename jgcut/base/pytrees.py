"""Objects that pass through `jax.jit` as arguments."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

Class = TypeVar("Class", bound=type)


class _Static:
    """Attributes that JAX takes as fixed. They may be arrays, so they compare by identity."""

    def __init__(self, attributes: dict[str, Any]) -> None:
        self.attributes = attributes

    def __hash__(self) -> int:
        return hash(tuple(map(id, self.attributes.values())))

    def __eq__(self, other: Any) -> bool:
        ours, theirs = ({n: id(v) for n, v in each.attributes.items()} for each in (self, other))
        return ours == theirs


def pytree(*children: str) -> Callable[[Class], Class]:
    """Registers a class. Its `children` are the attributes that are too large to be constants."""

    def flatten(instance: Any) -> tuple[list, _Static]:
        fixed = {name: value for name, value in vars(instance).items() if name not in children}
        return [vars(instance)[name] for name in children], _Static(fixed)

    def register(cls: Class) -> Class:
        def unflatten(static: _Static, values: Any) -> Any:
            instance: Any = object.__new__(cls)
            vars(instance).update(static.attributes, **dict(zip(children, values, strict=True)))
            return instance

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)
        return cls

    return register
