"""The two ways in which a run ends early."""

from .language import joined, tr


class InputError(ValueError):
    """The input cannot give an answer. The message names the cause and the way out, in the user's words."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the run."""


def check_choice(option: str, value: object, choices: tuple[str, ...]) -> None:
    """Stops unless an option of the Python API has one of its allowed values."""
    if value not in choices:
        raise InputError(
            tr(
                "{option} must be one of {choices}, but is {value}.",
                option=option,
                choices=joined(map(repr, choices)),
                value=repr(value),
            )
        )
