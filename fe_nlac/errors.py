"""The errors and warnings whose message is all that a user needs to see."""

import re


class InputError(ValueError):
    """A request that cannot be met as given. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A run began but could not go on. What it had written is kept."""


class StoppedError(RunError):
    """A signal or its wall time ended the run early, with a checkpoint to resume from."""


class CaseWarning(UserWarning):
    """The case will run, but probably not as its author meant."""


class DivergedError(RunError):
    """A step took φ where the scheme has no meaning. A shorter one may not."""


def cause_of(error: BaseException) -> str:
    """A library's error as words for a user, with none of Python's objects in them."""
    if text := getattr(error, "strerror", None):
        return str(text)
    line = re.sub(r"<[^<>]*>", "", str(error).strip().partition("\n")[0])
    # Such errors speak of the library's own code, and not of the file.
    is_internal = isinstance(error, LookupError | TypeError | AttributeError | NameError)
    if is_internal or re.search(r"""[][(){}_]|\bb['"]|array|object|buffer|unpack""", line):
        line = ""
    return " ".join(line.split()).strip(" :.")[:200] or "its contents do not follow its format"
