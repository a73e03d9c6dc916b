"""A stream of bytes that can look ahead, and the file that it comes from."""

import io
import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Final

from skyweight.errors import SkyweightError

CHUNK_BYTES: Final = 1 << 21
# Real data unpacks to at most about 30 times its size (Hatanaka inside bzip2).
MAX_EXPANSION: Final = 200
FREE_EXPANSION_BYTES: Final = 64 << 20

# Freeing one large block makes glibc keep smaller ones for reuse. Otherwise every chunk's arrays
# go back to the kernel and fault in again, which takes a fifth of the time on a long log.
bytes(15 * CHUNK_BYTES)

Chunks = Generator[bytes, None, None]


@dataclass
class Origin:
    """The file under all the wrappings, and how reading it has gone."""

    name: str
    packed_bytes: int = 0  # known to be on the disk or to have come through the pipe
    fraction_read: float = 0.0  # stays 0 for a pipe
    damage: str = ""  # why unpacking ended early

    def check_expansion(self, unpacked_bytes: int) -> None:
        """Refuse to unpack more than real data of this size could hold."""
        if unpacked_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * self.packed_bytes):
            raise SkyweightError(
                f"{self.name}: unpacks to over {MAX_EXPANSION} times its size, as no GNSS data does"
            )


class DamageError(Exception):
    """A wrapping ends early or is corrupt. What came out before it stands."""


class ByteStream(io.BufferedIOBase):
    """Chunks as a stream that can look ahead. Damage ends it early and is noted in `origin`."""

    def __init__(self, chunks: Chunks, origin: Origin) -> None:
        self._chunks, self.origin, self._held = chunks, origin, io.BytesIO()

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        """`size` bytes, or fewer only at the end."""
        wanted = float("inf") if size is None or size < 0 else size
        parts = [self._held.read(size)]
        count = len(parts[0])
        while count < wanted and (chunk := self._next_chunk()):
            self._held = io.BytesIO(chunk)
            parts.append(self._held.read(int(min(wanted - count, len(chunk)))))
            count += len(parts[-1])
        return b"".join(filter(None, parts))

    def peek(self, size: int = 1) -> bytes:
        """What `read` would give, without consuming it."""
        ahead = self.read(size)
        if len(ahead) <= self._held.tell():
            self._held.seek(-len(ahead), os.SEEK_CUR)
        else:
            self._held = io.BytesIO(ahead + self._held.read())
        return ahead

    def chunks(self, size: int = CHUNK_BYTES) -> Iterator[bytes]:
        """The rest of the stream in pieces."""
        while chunk := self.read(size):
            yield chunk

    def _next_chunk(self) -> bytes:
        try:
            return next(filter(None, self._chunks), b"")
        except DamageError as error:
            self.origin.damage = self.origin.damage or str(error)
            return b""
