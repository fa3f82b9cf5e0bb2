"""The errors and warnings whose message is all that a user needs to see."""


class InputError(ValueError):
    """What was asked for cannot be done as given. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A run began but could not go on. What it had written is kept."""


class StoppedError(RunError):
    """A signal or its wall time ended the run early, with a checkpoint to resume from."""


class CaseWarning(UserWarning):
    """The case will run, but probably not as its author meant."""


class StrayedError(RunError):
    """A step took φ where the scheme has no meaning. A shorter one may not."""
