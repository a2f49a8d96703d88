"""The two ways in which a run ends early."""

from .language import joined, tr


class InputError(ValueError):
    """Raised if the data or the options cannot give a result. It is a `ValueError`.

    The message says what is wrong and what to change, in the user's language.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> try:
    ...     sh.Neighbours.nearest(0)
    ... except sh.InputError as error:
    ...     print(error)
    The number of neighbours must be a whole number of 1 or more, but is 0.
    """


class Cancelled(Exception):
    """Raise this in a `progress` callback to stop the run. It then reaches the caller.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> def stop(fraction):
    ...     raise sh.Cancelled
    >>> try:
    ...     sh.Neighbours.nearest(1).weights([[0, 0], [100, 0]], progress=stop)
    ... except sh.Cancelled:
    ...     print("stopped")
    stopped
    """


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
