"""The errors and warnings that users see. Each kind of error has its own exit status."""

from portfolio_app.spelling import with_keywords


class PortfolioError(Exception):
    """The message names the cause and, where there is one, the remedy.

    It names settings as Python's keywords. `with_flags` is the same message as the command line gives it.
    """

    exit_status = 1

    def __str__(self) -> str:
        return with_keywords(self.with_flags)

    @property
    def with_flags(self) -> str:
        return super().__str__()


class InputError(PortfolioError, ValueError):
    """An option, a file or a table cannot be used as it is."""

    exit_status = 2


class InfeasibleError(PortfolioError):
    """No portfolio meets the request."""

    exit_status = 3


class SolverError(PortfolioError):
    """No solver reached the tolerance."""

    exit_status = 4


class DownloadError(PortfolioError):
    """Prices could not be fetched."""

    exit_status = 5


class PortfolioWarning(UserWarning):
    """Something changed the answer, as when rows were dropped. It is also among the result's `notes`."""


class Caution(str):
    """A note of that kind. `warned` tells that a public function has issued it."""

    warned = False
