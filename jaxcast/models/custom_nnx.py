"""A user's own NNX module as a jaxcast model.

The module is constructed anew in every trace, and its arrays are then replaced by the wrapper's variables.
The compiler drops the first weights that the constructor draws, and keeps the random streams that it forks.
So each step has fresh randomness, and no key has to be stored.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import nnx

from jaxcast.models import traced_dropout
from jaxcast.models.base import LOSSES_COLLECTION, Model
from jaxcast.models.custom import Wrapper, those_named, training_flags
from jaxcast.ops.hashing import hash_key

# A constructor is given those of these arguments that it names. All its others are settings.
_GIVEN = ("window", "horizon", "channels", "targets", "rngs")


def constructor_settings(cls: type) -> dict[str, Any]:
    """The settings of an NNX module, with their defaults. One that has no default is None."""
    settings: dict[str, Any] = {}
    _, *parameters = inspect.signature(_constructor(cls)).parameters.values()  # the first is `self`
    for parameter in parameters:
        if parameter.name in _GIVEN or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.default is parameter.empty:
            settings[parameter.name] = None
        elif parameter.annotation in (float, "float") and type(parameter.default) is int:
            settings[parameter.name] = float(parameter.default)  # as in `dropout: float = 0`
        elif isinstance(parameter.default, list):
            settings[parameter.name] = tuple(parameter.default)  # a model has to be hashable
        else:
            settings[parameter.name] = parameter.default
    return settings


def _constructor(cls: Any) -> Any:
    return cls.__init__


class CustomNNX(Wrapper):
    """Wraps an NNX module, which is given by its class and by the (name, value) of each setting.

    Each of its arrays is a variable that is named by its path, such as "head.kernel". An `nnx.Param` is in
    the collection "params", and all others are in "state".
    """

    cls: Any = None
    settings: tuple[tuple[str, Any], ...] = ()

    @property
    def own_class(self) -> type:
        return self.cls

    @nn.nowrap
    def with_settings(self, settings: Mapping[str, Any]) -> Model:
        return self.clone(settings=tuple({**dict(self.settings), **settings}.items()))

    @nn.nowrap
    def unwrapped(self, variables: Any, window: int, channels: int) -> tuple[Any, Any]:
        module = self._constructed(window, channels, nnx.Rngs(0))
        _fill(module, variables)
        module.eval()
        return module, nnx.state(module)

    def call(self, name: str, x: jax.Array, train: bool, covariates: Mapping[str, Any]) -> Any:
        rngs = nnx.Rngs(self._key())  # this one stream stands in for a stream of any name
        _, window, channels = x.shape
        module = self._constructed(window, channels, rngs)
        if self.is_initializing():
            for entry in _entries(module):
                if entry.collection != LOSSES_COLLECTION:
                    self.put_variable(entry.collection, entry.path, _as_stored(entry.value))
        else:
            _fill(module, self.variables)

        if train:
            module.train()
        else:
            module.eval()
        for _, layer in nnx.iter_modules(module):
            if type(layer) is nnx.Dropout and traced_dropout.is_traced(layer.rate):
                object.__setattr__(layer, "__class__", _TracedDropout)

        method = getattr(module, name)
        output = method(x, **those_named(method, {**training_flags(train), "rngs": rngs, **covariates}))
        if train and not self.is_initializing():
            self._keep_changes(module)
        return output

    @nn.nowrap
    def _key(self) -> jax.Array:
        for stream in ("params", "dropout"):
            if self.has_rng(stream):
                return self.make_rng(stream)
        return hash_key(0)  # as with any model, a forecast needs no key

    @nn.nowrap
    def _constructed(self, window: int, channels: int, rngs: nnx.Rngs) -> Any:
        values = (window, self.horizon, channels, self.targets or channels, rngs)
        given = those_named(_constructor(self.cls), dict(zip(_GIVEN, values, strict=True)))
        return self.cls(**given, **dict(self.settings))

    @nn.nowrap
    def _keep_changes(self, module: nnx.Module) -> None:
        """Pass on what a training step has left in the module: new statistics, and further losses."""
        for entry in _entries(module):
            if entry.collection == LOSSES_COLLECTION:
                self.sow(LOSSES_COLLECTION, entry.path, entry.value)
            elif self.is_mutable_collection("state") and self.has_variable("state", entry.path):
                self.put_variable("state", entry.path, _as_stored(entry.value))


class _TracedDropout(nnx.Dropout):
    """`nnx.Dropout` with a traced rate."""

    def __call__(self, inputs: Any, *, deterministic: Any = None, rngs: Any = None) -> jax.Array:
        if deterministic is None:
            deterministic = self.deterministic
        if deterministic:
            return inputs
        source = self.rngs if rngs is None else rngs
        if isinstance(source, nnx.Rngs):
            source = source[self.rng_collection]
        key = source() if callable(source) else source
        return traced_dropout.dropped(inputs, self.rate, key, self.broadcast_dims)


class _Entry(NamedTuple):
    """Numbers that a module holds."""

    collection: str
    path: str  # from the outermost module, as in "head.kernel"
    value: Any
    replace: Callable[[Any], None]  # puts another value in its place


def _entries(module: nnx.Module) -> list[_Entry]:
    """All the numbers of a module and of its layers, except for random keys and their counts."""
    entries = []
    for path, node in nnx.iter_graph(module):
        if isinstance(node, nnx.Variable) and not isinstance(node, nnx.RngState):
            entries.append(_Entry(_collection(path, node), _joined(path), node.get_value(), node.set_value))
        elif isinstance(node, nnx.Module):
            entries.extend(_bare_arrays(path, node))
    return [entry for entry in entries if _holds_numbers(entry.value)]


def _bare_arrays(path: tuple[Any, ...], layer: nnx.Module) -> Iterator[_Entry]:
    """The attributes that are arrays, or plain containers of arrays, and no `nnx.Variable`.

    A constructor may have drawn them at random. NNX itself passes over them while they are traced.
    """

    def is_a_node(held: Any) -> bool:
        return isinstance(held, nnx.Variable | nnx.Pytree)

    for name, held in sorted(vars(layer).items()):
        if name.startswith("_pytree__"):  # NNX's own bookkeeping
            continue
        leaves = jax.tree.leaves(held, is_leaf=is_a_node)
        if leaves and all(isinstance(leaf, jax.Array) for leaf in leaves):
            own_path = (*path, name)
            replace = partial(object.__setattr__, layer, name)
            yield _Entry(_collection(own_path, held), _joined(own_path), held, replace)


def _collection(path: tuple[Any, ...], held: Any) -> str:
    # A further loss is held in an attribute `losses`, or is sown into a collection of that name.
    if LOSSES_COLLECTION in (path[-1], type(held).__name__):
        return LOSSES_COLLECTION
    return "params" if isinstance(held, nnx.Param) else "state"


def _joined(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))


def _holds_numbers(value: Any) -> bool:
    """A bias that is switched off holds None."""
    dtypes = [jnp.asarray(leaf).dtype for leaf in jax.tree.leaves(value)]
    return bool(dtypes) and not any(jnp.issubdtype(dtype, jax.dtypes.prng_key) for dtype in dtypes)


def _as_stored(value: Any) -> Any:
    """One array; or a container's arrays by their numbers, since a folder keeps only dictionaries."""
    arrays = [jnp.asarray(leaf) for leaf in jax.tree.leaves(value)]
    if len(arrays) == 1:
        return arrays[0]
    return {str(index): array for index, array in enumerate(arrays)}


def _fill(module: nnx.Module, variables: Any) -> None:
    """Replace the arrays of a new module by the stored ones."""
    for entry in _entries(module):
        stored = variables.get(entry.collection, {}).get(entry.path)
        if stored is None or entry.collection == LOSSES_COLLECTION:
            continue
        constructed, structure = jax.tree.flatten(entry.value)
        arrays = [stored]
        if len(constructed) > 1:
            arrays = [stored[str(index)] for index in range(len(constructed))]
        entry.replace(jax.tree.unflatten(structure, list(map(_as_type_of, arrays, constructed))))


def _as_type_of(stored: Any, constructed: Any) -> jax.Array:
    """The trainer holds whole numbers as floats too. A float keeps the precision that it is given in."""
    dtype = jnp.asarray(constructed).dtype
    if jnp.issubdtype(dtype, jnp.floating):
        return jnp.asarray(stored)
    return jnp.round(jnp.asarray(stored, jnp.float32)).astype(dtype)
