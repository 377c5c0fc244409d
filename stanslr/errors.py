"""The errors and warnings that users see. Each message names a cause and its mend."""


class StanslrError(Exception):
    """Base of every error that stanslr raises on purpose."""


class InputError(StanslrError, ValueError):
    """A program, data set, saved fit or argument is at fault."""


class FitError(StanslrError, RuntimeError):
    """The input is valid, but the work could not be done."""


class StanslrWarning(UserWarning):
    """A result was returned, and something about it needs attention."""
