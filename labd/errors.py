"""Errors whose message is written for the user, and is shown without a traceback."""


class LabdError(Exception):
    """Something labd could not do. The command line exits with status 1."""

    exit_status = 1


class InputError(LabdError, ValueError):
    """Wrong usage or unusable input. The command line exits with status 2."""

    exit_status = 2


class OperatorRequired(LabdError):
    """No other run should start until someone has looked at the bench."""


class WaitLimitReached(LabdError):
    """A run waited too long for light, temperature or an instrument. The next run may find them in order."""


class NeedsOption(InputError):
    """A table that can be read with one more option. A command without that option gives other advice."""

    def __init__(self, problem: str, advice: str) -> None:
        super().__init__(f"{problem}; {advice}")
        self.problem = problem


class WrongValues(InputError):
    """Values that are refused, each with its key and the reason. The page names the keys by their labels."""

    def __init__(self, message: str, reasons: dict[str, str]) -> None:
        super().__init__(message)
        self.reasons = reasons
