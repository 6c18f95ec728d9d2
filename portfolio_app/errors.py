"""The errors that users see. Each kind has its own exit status."""


class PortfolioError(Exception):
    """The message names the cause and, where there is one, the remedy."""

    exit_status = 1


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
