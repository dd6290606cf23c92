"""A field of a record that may wait until it is read."""

from typing import Any


class Deferred:
    """Set on a finished dataclass. The field may then be a function, to be called when read."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, record: object, owner: type | None = None) -> Any:
        if record is None:
            raise AttributeError(self.name)
        if callable(value := vars(record)[self.name]):  # read once, as another thread may set it
            value = vars(record)[self.name] = value()
        return value

    def __set__(self, record: object, value: Any) -> None:
        vars(record)[self.name] = value
