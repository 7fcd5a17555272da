"""Reads the colour space from an AV1 bitstream (AV1 specification, sections 5.3 and 5.5)."""

from __future__ import annotations

import itertools

from ungrain.files.heif_items import UNSPECIFIED

SEQUENCE_HEADER = 1
SEARCHED_BYTES = 1024


def colour_numbers(stream: bytes) -> tuple[int, int]:
    """Return the H.273 numbers (primaries, transfer) from an AV1 stream's sequence header.

    Both are `UNSPECIFIED` if the header is not found or does not give them.
    """
    bits = (byte >> shift & 1 for byte in stream[:SEARCHED_BYTES] for shift in range(7, -1, -1))

    def take(count: int) -> int:
        return int("0" + "".join(map(str, itertools.islice(bits, count))), 2)

    while (head := take(8)) >> 3 != SEQUENCE_HEADER:
        take(8 * (head >> 2 & 1))
        if not head or (size := take(8)) > 127:
            return UNSPECIFIED, UNSPECIFIED
        take(8 * size)
    take(8 * (head >> 2 & 1))
    while head & 2 and take(8) > 127:
        pass
    profile, reduced = take(3), take(2) & 1
    if reduced:
        take(5)
    else:
        delay_bits = 0
        if take(1):  # Timing, and perhaps a model of the decoder.
            take(64)
            if take(1):
                take(len(list(itertools.takewhile(lambda bit: not bit, bits))))
            delay_bits = take(1) and (take(47) >> 42) + 1
        display_delays = take(1)
        for _ in range(take(5) + 1):  # The operating points.
            take(take(17) % 32 > 7)
            take(delay_bits and take(1) and 2 * delay_bits + 1)
            take(display_delays and take(1) and 4)
    take(take(4) + take(4) + 2)  # The largest frame.
    take((not reduced and take(1) and 7) + 3)
    if not reduced:  # The tools for prediction between frames.
        order_hints = take(5) & 1
        take(2 * order_hints)
        take((take(1) or take(1)) and not take(1))
        take(3 * order_hints)
    take(take(4) & 1 and profile == 2)  # The filters, and the depth.
    take(profile != 1)
    return (take(8), take(8)) if take(1) else (UNSPECIFIED, UNSPECIFIED)
