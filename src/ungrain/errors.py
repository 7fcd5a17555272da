"""The errors and the warning that ungrain raises. Each message names the cause and the way out."""


class UngrainError(Exception):
    """The work could not be done."""

    exit_code = 1


class UsageError(UngrainError, ValueError):
    """The request itself is wrong, whatever the files hold."""

    exit_code = 2


class FileError(UngrainError):
    """A file could not be read, written or matched with another."""


class MethodError(UngrainError):
    """Someone else's program or network failed. In `compare`, the other rows go on."""


class UngrainWarning(UserWarning):
    """The work was done, with a loss or a doubt that the caller should know of."""


def missing_extra(what: str, library: str, extra: str) -> UsageError:
    return UsageError(f"{what} needs {library}; in ungrain's folder, run: pip install '.[{extra}]'")


def one_line(error: BaseException, longest: int = 120) -> str:
    """What a library's exception says, fit to quote in a message."""
    return " ".join(str(error).split())[:longest] or type(error).__name__
