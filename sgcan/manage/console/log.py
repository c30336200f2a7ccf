"""Keeps clients from flooding the console's log, or getting their own text into it."""

import logging
import traceback
import warnings

from sgcan.system.log import FORMATTER, RateLimitedLog, logger

_LONGEST_LINE = 300


class _Summary(logging.Handler):
    """Passes a library's record on as one short line, at a limited rate."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self._log = RateLimitedLog("console")

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, OSError) or type(error).__module__.startswith("aiohttp"):
            return  # A client's fault.
        # Neither the record's arguments nor the error's text: they may quote a request, and so a password.
        text = str(record.msg)
        if error and (frames := traceback.extract_tb(error.__traceback__)):
            text = f"internal error: {type(error).__name__} at {frames[-1].filename}:{frames[-1].lineno}"
        self._log.write(logging.ERROR, text[:_LONGEST_LINE])


def set_up() -> None:
    warnings.simplefilter("ignore")  # aiohttp warns of bad headers, and quotes them.
    output = logging.StreamHandler()
    output.setFormatter(FORMATTER)
    logger.addHandler(output)
    logger.propagate = False
    logging.getLogger().addHandler(_Summary())
