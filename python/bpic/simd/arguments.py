"""Named tuples that kernels are given again and again, such as tables and scratch memory."""

from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

Fields = TypeVar("Fields")


class _Typed(tuple[Any, ...]):
    """It has the fields as attributes, and their Numba type where Numba looks for one."""

    original: tuple[Any, ...]
    _numba_type_: numba.types.Type

    def __reduce__(self) -> tuple[object, tuple[object]]:
        return typed_once, (self.original,)


@typeof_impl.register(_Typed)
def _type_of(value: _Typed, context: object) -> numba.types.Type:
    return value._numba_type_


def typed_once(fields: Fields, like: Any = None) -> Fields:
    """The same named tuple, but without its methods. Anything else is returned as it is.

    Numba works out an ordinary one's type anew in each call, which would take a twentieth of a clean burst's time.
    Even once takes 40 µs, so it may take the type of an earlier result that it is `like`.
    """
    if not (isinstance(fields, tuple) and hasattr(fields, "_asdict")):
        return fields
    typed = _Typed(fields)
    vars(typed).update(
        fields._asdict(), original=fields, _numba_type_=like._numba_type_ if like else numba.typeof(fields)
    )
    return cast(Fields, typed)
