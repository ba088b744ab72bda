"""The package's errors. Every message names the cause and the remedy."""


class LdphhError(Exception):
    """Base class of every error that this package raises on purpose."""


class TaskError(LdphhError, ValueError):
    """A task's settings, or its file, are not valid."""


class InputError(LdphhError, ValueError):
    """A file of values, or an argument, cannot be used as given."""


class BatchError(LdphhError, ValueError):
    """A batch of reports was refused, and nothing in it was counted.

    `reason` is a stable name for the cause, such as `"wrong_fingerprint"`.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1])
