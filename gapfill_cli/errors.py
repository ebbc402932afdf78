"""Errors a user can cause. The message names the cause and, where there is one, the fix."""


class GapfillError(Exception):
    """A file or a gap could not be processed (exit status 1)."""


class UsageError(GapfillError):
    """The request itself is wrong, whatever the files hold (exit status 2)."""
