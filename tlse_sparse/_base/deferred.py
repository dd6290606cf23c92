"""A field of a record that may wait until it is read."""

from typing import Any


class Deferred:
    """Set on a finished dataclass. The field may then be a function, to be called when read."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, record: object, owner: type | None = None) -> Any:
        if record is None:
            raise AttributeError(self.name)
        fields = vars(record)
        if callable(fields[self.name]):
            fields[self.name] = fields[self.name]()
        return fields[self.name]

    def __set__(self, record: object, value: Any) -> None:
        vars(record)[self.name] = value
