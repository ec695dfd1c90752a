"""Failures that end a command with one message and no traceback."""


class OperatorError(Exception):
    """The message names the cause and the way out."""

    exit_status = 1


class SettingsError(OperatorError):
    exit_status = 2
