"""What wordpath raises and warns with."""


class WordpathError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""


class InputError(WordpathError, ValueError):
    """A file, array or setting that cannot be used as given."""


class WordpathWarning(UserWarning):
    """Work went on, but part of the input was left out or is doubtful."""
