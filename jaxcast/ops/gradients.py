"""Hand-written gradients that, unlike those of `jax.custom_vjp`, leave forward mode working.

A function's derivative is a linear map of tangents, and reverse mode runs its transpose. Here that map is one
primitive, whose transpose is the hand-written gradient. Forward mode runs the gradient's own transpose.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Primitive, unmapped_aval
from jax.interpreters import ad, batching, mlir
from jax.tree import unflatten

# (saved arrays, the results' cotangents) -> the arguments' cotangents
_Pull = Callable[[Sequence[Any], Sequence[Any]], list[Any]]
_Types = tuple[jax.core.ShapedArray, ...]


def with_gradient(
    forward: Callable[..., tuple[Any, Any]], backward: Callable[[Any, Any], tuple[Any, ...]], *arguments: Any
) -> Any:
    """The result of `forward(*arguments)`, which gives (result, saved), differentiated by `backward`.

    `backward(saved, cotangent of the result)` gives a cotangent for each argument, or None for one that is
    not floating. All are trees of arrays that are not sharded. Neither function may close over a tracer.
    """

    @jax.custom_jvp
    def function(*arguments: Any) -> Any:
        return forward(*arguments)[0]

    @function.defjvp
    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        result, kept = forward(*primals)
        results, result_tree = jax.tree.flatten(result)
        saved, saved_tree = jax.tree.flatten(kept)

        def pull(saved: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
            return jax.tree.leaves(backward(unflatten(saved_tree, saved), unflatten(result_tree, cotangents)))

        types = tuple(map(jax.typeof, results))
        floating = [tangent for tangent in jax.tree.leaves(tangents) if tangent.dtype != jax.dtypes.float0]
        pushed = _PUSH.bind(*saved, *floating, pull=pull, saved=len(saved), types=types)
        return unflatten(result_tree, results), unflatten(result_tree, pushed)

    return function(*arguments)


def _push(*operands: Any, pull: _Pull, saved: int, types: _Types) -> list[Any]:
    zeros = [ad.zeros_like_aval(result) for result in types]
    _, transposed = jax.vjp(lambda cotangents: pull(operands[:saved], cotangents), zeros)
    return transposed(list(operands[saved:]))[0]


def _transpose(cotangents: Any, *operands: Any, pull: _Pull, saved: int, types: _Types) -> list[Any]:
    pulled = pull(operands[:saved], [ad.instantiate_zeros(cotangent) for cotangent in cotangents])
    pairs = zip(operands, [None] * saved + pulled, strict=True)
    return [cotangent if ad.is_undefined_primal(operand) else None for operand, cotangent in pairs]


def _jvp(primals: Any, tangents: Any, **parameters: Any) -> Any:
    tangents = tuple(ad.instantiate_zeros(tangent) for tangent in tangents)
    return jax.jvp(lambda *operands: _push(*operands, **parameters), tuple(primals), tangents)


def _batch(mapped: Any, operands: Any, axes: Any, *, pull: _Pull, saved: int, types: _Types) -> Any:
    if all(axis is None for axis in axes):
        return _PUSH.bind(*operands, pull=pull, saved=saved, types=types), [None] * len(types)
    size = mapped.size
    mesh_axis = mapped.explicit_mesh_axis
    tangents = zip(operands[saved:], axes[saved:], strict=True)
    pushed = _PUSH.bind(
        *operands[:saved],
        *(batching.bdim_at_front(tangent, axis, size, mesh_axis) for tangent, axis in tangents),
        pull=lambda arrays, cotangents: jax.vmap(pull, (list(axes[:saved]), 0))(list(arrays), cotangents),
        saved=saved,
        types=tuple(unmapped_aval(size, 0, result, mesh_axis) for result in types),
    )
    return pushed, [0] * len(types)


_PUSH = Primitive("push_tangents")
_PUSH.multiple_results = True
_PUSH.def_impl(_push)
_PUSH.def_abstract_eval(lambda *operands, types, **unused: types)
mlir.register_lowering(_PUSH, mlir.lower_fun(_push))
ad.primitive_transposes[_PUSH] = _transpose
ad.primitive_jvps[_PUSH] = _jvp
batching.fancy_primitive_batchers[_PUSH] = _batch
