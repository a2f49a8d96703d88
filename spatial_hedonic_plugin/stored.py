"""Declares which classes a model file may hold, and under which keys.

The keys are the file format, and never change. Classes and their fields can be renamed freely.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Callable, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class StoredClass:
    """How one frozen dataclass is written to a model file."""

    kind: str  # its name in the file
    cls: type
    field_of_key: Mapping[str, str]

    def content(self, instance: object) -> dict[str, Any]:
        return {key: getattr(instance, field) for key, field in self.field_of_key.items()}

    def build(self, content: Mapping[str, Any]) -> Any:
        """Raises KeyError for an unknown key, and TypeError if a key without a default is missing."""
        return self.cls(**{self.field_of_key[key]: value for key, value in content.items()})


BY_KIND: dict[str, StoredClass] = {}
BY_CLASS: dict[type, StoredClass] = {}


def stored(kind: str, /, *keys: str, transient: Sequence[str] = (), **renamed: str) -> Callable[[type[T]], type[T]]:
    """Lets a model file hold a frozen dataclass of plain data, under the name `kind`.

    Each of `keys` holds the field of the same name, and `key="field"` holds a field whose name differs. The fields in
    `transient` are not written. A field that is added later needs a default, since older files lack its key.
    """
    key_of_field = {**{key: key for key in keys}, **{field: key for key, field in renamed.items()}}

    def declare(cls: Any) -> Any:
        written = [field.name for field in fields(cls) if field.name not in transient]
        if set(written) != set(key_of_field):
            raise TypeError(f"{cls.__name__} must declare one key for each of its fields: {', '.join(written)}")
        BY_KIND[kind] = BY_CLASS[cls] = StoredClass(kind, cls, {key_of_field[field]: field for field in written})
        return cls

    return declare
