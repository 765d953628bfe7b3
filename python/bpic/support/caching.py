"""Keeping results whose arguments are slow to hash, or cannot be hashed."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


def cached_by(key_of: Callable[..., Hashable], most: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """As `functools.lru_cache`, but two calls are the same if `key_of` their arguments is."""

    def decorate(build: Callable[..., Result]) -> Callable[..., Result]:
        @functools.lru_cache(maxsize=most)
        def kept_for(key: Hashable) -> list[Result]:
            return []  # until its result is built

        @functools.wraps(build)
        def get(*arguments: Any) -> Result:
            kept = kept_for(key_of(*arguments))
            if not kept:
                kept.append(build(*arguments))
            return kept[0]

        return get

    return decorate
