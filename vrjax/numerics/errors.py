"""Refusals that hold the names of arguments as data, so that a command can give its options'."""

from collections.abc import Mapping


class Name(str):
    """An argument or a function, within the parts of an `ArgumentError`."""


class ArgumentError(ValueError):
    """A message in parts, of which each `Name` is one that the caller may know by another."""

    def __str__(self) -> str:
        return self.worded({})

    def worded(self, names: Mapping[str, str]) -> str:
        """The message, with the caller's `names` in place of the library's."""
        parts = (names.get(part, part) if isinstance(part, Name) else part for part in self.args)
        return "".join(parts).strip()
