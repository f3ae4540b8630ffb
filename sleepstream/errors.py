"""The one exception that stands for a fault in what the user gave."""


class SleepstreamError(Exception):
    """Its message says what was found, what was expected and what to change."""
