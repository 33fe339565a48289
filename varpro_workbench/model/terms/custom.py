"""Terms that users write in NumPy."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, ClassVar, overload

import numpy as np
from pydantic import create_model

from varpro_workbench.core.problem import Array, Columns, take
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.model.irf import Response
from varpro_workbench.model.parts import Part, written_out
from varpro_workbench.model.scope import Scope, side_by_side
from varpro_workbench.model.terms.base import TERMS, Single, Term
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Quantity

Curve = Callable[..., Any]


class Custom(Single):
    _curve: ClassVar[Curve]
    _derivatives: ClassVar[Curve | None]
    _arguments: ClassVar[Sequence[str]]

    def build(self, scope: Scope, response: Response) -> list[Part]:
        inputs = [scope.value(getattr(self, key)) for key in self._arguments]
        moving = [number for number, source in enumerate(inputs) if source.slopes]
        distinct, which = np.unique(side_by_side(inputs), axis=0, return_inverse=True)
        # Computed here, so that the user's code runs in the user's thread and sees plain floats.
        rows = [self._rows(scope.grid.nodes, values, moving) for values in distinct]
        stack = scope.grid.average(np.array(rows))

        def atoms(columns: Columns) -> Array:
            return stack[take(which.ravel(), columns)]

        return [written_out(self.name, atoms, which.size > 1, [inputs[n] for n in moving])]

    def _rows(self, x: Array, values: Array, moving: list[int]) -> list[Array]:
        def curve(values: Array) -> Array:
            return self._checked(type(self)._curve(x.copy(), *values.tolist()), x)

        rows, derivatives = [curve(values)], type(self)._derivatives
        if derivatives is not None and moving:
            given = derivatives(x.copy(), *values.tolist())
            if len(given) != len(values):
                raise refuse(f"Its derivatives must be a list of {len(values)}, one an argument.")
            return rows + [self._checked(given[number], x) for number in moving]
        for number in moving:
            step = np.zeros(len(values))
            step[number] = 6e-6 * (abs(values[number]) or 1.0)
            ahead, behind = curve(values + step) - rows[0], rows[0] - curve(values - step)
            # At the edge of the function's domain only one side exists.
            change = np.where(np.isfinite(behind), behind, ahead)
            rows.append((change + np.where(np.isfinite(ahead), ahead, behind)) / (2 * step[number]))
        return rows

    @staticmethod
    def _checked(values: Any, x: Array) -> Array:
        array = np.asarray(values)
        if array.shape not in ((), x.shape) or array.dtype.kind not in "fiub":
            raise refuse(
                f"Its function gave {array.dtype} values of shape {array.shape}. It must give one "
                f"real number for each of the {len(x)} points."
            )
        return np.broadcast_to(array.astype(float), x.shape)


@overload
def term(curve: Curve, /, *, derivatives: Curve | None = None) -> type[Term]: ...
@overload
def term(*, derivatives: Curve | None = None) -> Callable[[Curve], type[Term]]: ...
def term(curve: Curve | None = None, /, *, derivatives: Curve | None = None) -> Any:
    """Turn a NumPy function into a term, whose `type` in a model is the function's name.

    The curve is not convolved with the instrument response. Use this as a decorator.

    Parameters
    ----------
    curve : callable
        Its first argument is the model's axis, in the data's unit. Each other argument becomes a
        key of the term, whose default, if any, is a number. It gives one real number a point.
    derivatives : callable
        Takes the same arguments, and gives one array for each key. If left out, central
        differences are used.

    Returns
    -------
    type
        The term's class. Without `curve`, a decorator that makes it.

    Examples
    --------
    >>> @vw.term
    ... def power_law(time, exponent):
    ...     return (1 + time) ** -exponent
    >>> vw.Model(terms=[{"type": "power_law", "name": "tail", "exponent": "alpha"}]).components
    ('tail',)
    """
    if curve is None:
        return lambda function: term(function, derivatives=derivatives)
    kind = getattr(curve, "__name__", "")
    if not (callable(curve) and kind.isidentifier() and inspect.signature(curve).parameters):
        raise WorkbenchError("Give a function made with `def`, whose first argument is the axis.")
    arguments = list(inspect.signature(curve).parameters.values())[1:]
    if kind in TERMS and not issubclass(TERMS[kind], Custom):
        raise WorkbenchError(f"'{kind}' is a built-in term. Give the function another name.")
    fields: dict[str, Any] = {"type": (str, kind)}
    for argument in arguments:
        key = argument.name
        if key in ("type", "name", "build", "components") or key[0] == "_" or hasattr(Spec, key):
            raise WorkbenchError(f"A term cannot have an argument named '{key}'. Rename it.")
        if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            raise WorkbenchError(f"The argument '{key}' must be a plain one, without * or **.")
        if not (argument.default is argument.empty or isinstance(argument.default, Real)):
            raise WorkbenchError(f"The default of '{key}' must be a number. Change or remove it.")
        fields[key] = (Quantity, ... if argument.default is argument.empty else argument.default)
    # In the function's own module, where another process will look for it.
    made = create_model(
        kind, __base__=Custom, __doc__=curve.__doc__, __module__=curve.__module__, **fields
    )
    made._curve, made._derivatives = curve, derivatives
    made._arguments = [argument.name for argument in arguments]
    return made
