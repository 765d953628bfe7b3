"""Sending the same object with many calls, so that each worker builds it only once."""

import functools
import pickle
from typing import Generic, TypeVar

Contents = TypeVar("Contents")


class Shipment(Generic[Contents]):
    """It is pickled once, when it first leaves this process. A worker's threads share what arrives."""

    def __init__(self, contents: Contents | None, packed: bytes = b"") -> None:
        self._contents, self._packed = contents, packed

    def open(self) -> Contents:
        """The contents. Unpacking waits until here, so that a failure is an error of the call and not of the worker."""
        if self._contents is None:
            self._contents = pickle.loads(self._packed)
        return self._contents

    def pack(self) -> bytes:
        """Raises ValueError if a user's function in it cannot be sent."""
        import cloudpickle

        if not self._packed:
            self._packed = cloudpickle.dumps(self._contents)
        return self._packed

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        return _arrive, (self.pack(),)


@functools.lru_cache(maxsize=2)
def _arrive(packed: bytes) -> Shipment[object]:
    return Shipment(None, packed)
