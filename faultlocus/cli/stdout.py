"""Keep what native libraries print away from a command's results."""

import os
import sys


def reserve_stdout() -> None:
    """Let `sys.stdout` alone reach standard output, and send all else that is written there to standard error.

    OpenDSS and LAPACK write to the file descriptor through buffers of their own, which they may not flush
    before the process ends. So the diversion lasts as long as the process.
    """
    if (stream := sys.__stdout__) is None or stream is not sys.stdout or sys.__stderr__ is None:
        return
    stream.flush()
    descriptor = os.dup(stream.fileno())
    os.dup2(sys.__stderr__.fileno(), stream.fileno())
    buffering = 1 if stream.line_buffering or stream.write_through else -1
    sys.stdout = os.fdopen(descriptor, "w", buffering, encoding=stream.encoding, errors=stream.errors)
