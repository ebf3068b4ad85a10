"""Structured logs: one JSON object a line, or plain lines on a terminal. No password gets through."""

import json
import logging
import re
import sys
import time
from datetime import UTC, datetime

from faultlocus.events import rfc3339

LASTING_S = 2.0
START_S = 8.0  # connections and the other roles come up within it

_SECRETS = re.compile(r"(?<=://)[^/\s]*(?=@)|(?:(?<=password=)|(?<=token=))[^&\s\"']+", re.IGNORECASE)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CHATTY_LIBRARIES = ("httpx", "httpcore", "uvicorn", "websockets")  # they log whole URLs
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def redact(text: str) -> str:
    """The text without the credentials of any URL in it."""
    return _SECRETS.sub("***", text)


class Formatter(logging.Formatter):
    def __init__(self, role: str, as_json: bool) -> None:
        super().__init__()
        self._role, self._as_json = role, as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        level, message = record.levelname.lower(), redact(record.getMessage())
        extras = {name: redact(str(value)) for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        trace = redact(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            line = {"time": rfc3339(moment), "level": level, "role": self._role, "pid": record.process}
            return json.dumps(line | {"message": message} | extras | ({"traceback": trace} if trace else {}))
        words = [f"{moment:%H:%M:%S}", level, f"{self._role}:", message, *(f"{k}={v}" for k, v in extras.items())]
        lines = [" ".join(words), *trace.splitlines()]
        return "\n".join(_CONTROL_CHARACTERS.sub(lambda found: repr(found[0])[1:-1], line) for line in lines)


class Condition:
    """Logs a trouble once it has lasted, and then its end, so that one that comes and goes does not flood the log."""

    def __init__(self, log: logging.Logger, all_clear: str, site: str) -> None:
        self._log, self._all_clear, self._extra = log, all_clear, {"site": site}
        self._logged: str | None = None
        self._seen: str | None = None
        self._due_s = self._quiet_until_s = time.monotonic() + START_S

    def note(self, trouble: str | None, now_s: float) -> None:
        if trouble != self._seen:
            self._seen, self._due_s = trouble, max(now_s + LASTING_S, self._quiet_until_s)
        elif trouble != self._logged and now_s >= self._due_s:
            self._logged = trouble
            self._log.log(logging.WARNING if trouble else logging.INFO, trouble or self._all_clear, extra=self._extra)


def log_as(role: str, level: str) -> None:
    """Send this process's logs to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Formatter(role, as_json=not sys.stderr.isatty()))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _CHATTY_LIBRARIES:
        logging.getLogger(name).setLevel(logging.WARNING)
