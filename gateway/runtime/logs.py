"""Logs go to standard error: readable on a terminal, and JSON lines anywhere else."""

import logging
import os
import sys

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted, suggestion

_LEVELS = {"debug": logging.DEBUG, "info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:  # a full disk or a closed log pipe must not stop a service
            self.handleError(record)


def _spell_out_controls(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    for key, value in event.items():
        if isinstance(value, str):
            event[key] = "\n".join(map(printable, value.split("\n"))) if key == "exception" else printable(value)
    return event


def configure_logging(default_level: str = "info") -> None:
    """Send our logs and our libraries' warnings to standard error. BAYWARD_LOG overrides `default_level`."""
    name = os.environ.get("BAYWARD_LOG", "").strip().lower() or default_level
    if name not in _LEVELS:
        raise InputError(f"BAYWARD_LOG: {quoted(name)} is not a log level{suggestion(name, _LEVELS)}")
    stamps: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
    ]
    rendering: list[Processor] = [structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        colors = not os.environ.get("NO_COLOR")
        console = structlog.dev.ConsoleRenderer(colors=colors, exception_formatter=structlog.dev.plain_traceback)
        rendering = [_spell_out_controls, console]
    formatter = structlog.stdlib.ProcessorFormatter
    handler = _StandardError()
    handler.setFormatter(formatter(processors=[formatter.remove_processors_meta, *rendering], foreign_pre_chain=stamps))
    # Below a warning, libraries speak only to their own developers: Numba logs every bytecode.
    logging.basicConfig(handlers=[handler], level=max(_LEVELS[name], logging.WARNING), force=True)
    logging.captureWarnings(True)
    ours = logging.getLogger("bayward")
    ours.setLevel(_LEVELS[name])
    structlog.configure(
        processors=[*stamps, formatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(_LEVELS[name]),
        logger_factory=lambda *_: ours,
    )
