"""The two ways in which a run ends early."""


class InputError(ValueError):
    """The input cannot give an answer. The message names the cause and the way out, in the user's words."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the run."""
