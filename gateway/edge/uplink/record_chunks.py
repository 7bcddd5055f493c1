"""Reading the gateway's own records for the locator, and nothing else on its disk."""

import os
import re
import stat
from pathlib import Path

from bayward.v1.ingest_service_pb2 import RECORD_FILE_CFG, RECORD_FILE_DAT, ReadRecord, RecordChunk

CHUNK_BYTES = 16_000

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,199}")
_SUFFIXES = {RECORD_FILE_CFG: ".cfg", RECORD_FILE_DAT: ".dat"}


def read_chunk(folder: Path | None, request: ReadRecord) -> RecordChunk:
    """Never raises: the stream that carries the answer also carries the reports."""
    chunk = RecordChunk(read_id=request.read_id)
    if folder is None or request.file not in _SUFFIXES or not _NAME.fullmatch(request.record):
        chunk.missing = True
        return chunk
    try:
        # A link could lead out of the folder, and a pipe would block.
        file = os.open(folder / (request.record + _SUFFIXES[request.file]), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            status = os.fstat(file)
            if stat.S_ISREG(status.st_mode):
                chunk.file_bytes = status.st_size
                chunk.data = os.pread(file, CHUNK_BYTES, min(request.offset, status.st_size))
            else:
                chunk.problem = "Not a regular file"
        finally:
            os.close(file)
    except FileNotFoundError:
        chunk.missing = True
    except OSError as error:
        chunk.problem = error.strerror or "Unknown error"
    return chunk
