"""The architecture of each network. A weights file carries its own, and is run from that."""

from __future__ import annotations

from ungrain.blind.features import ATTENTION_HEADS, CELL, CODE_SIZE, NoiseTraits
from ungrain.network.design import Design, Layer, LayerKind
from ungrain.noise.analysis.spectrum import DCT_SIDE

FEATURES = 36
"""The number of features that the blind model's encoder gives its head for each cell."""


class Builder:
    """Collects the layers of a `Design`, in the order that they run.

    Each method appends a layer and returns it. A layer's `step` is its stride in the picture's
    pixels.
    """

    def __init__(self) -> None:
        self.layers: list[Layer] = []

    def _put(
        self,
        kind: LayerKind,
        sources: list[Layer],
        channels: int,
        step: int,
        name: str = "",
        size: int = 1,
    ) -> Layer:
        names = tuple(source.name for source in sources)
        name = name or f"{kind}-{len(self.layers)}"
        self.layers.append(Layer(name, kind, names, channels, step, size))
        return self.layers[-1]

    def input(self, name: str, channels: int, step: int = 1) -> Layer:
        return self._put("input", [], channels, step, f"input.{name}")

    def convolve(self, name: str, x: Layer, channels: int, size: int = 1) -> Layer:
        return self._put("convolve", [x], channels, x.step, name, size)

    def add(self, *terms: Layer) -> Layer:
        return self._put("add", list(terms), terms[0].channels, terms[0].step)

    def pixel_unshuffle(self, x: Layer) -> Layer:
        return self._put("fold", [x], 4 * x.channels, 2 * x.step)

    def pixel_shuffle(self, x: Layer) -> Layer:
        return self._put("unfold", [x], x.channels // 4, x.step // 2)

    def energy(self, x: Layer) -> Layer:
        """Append a layer that takes the logarithm of each 2×2 square's mean square."""
        return self._put("energy", [x], x.channels, 2 * x.step)

    def block(self, name: str, x: Layer, sizes: tuple[int, int] = (3, 3)) -> Layer:
        """Append a gated residual block, in which features can shrink one another.

        `sizes` are the kernel sizes of the gated convolution and of the one that mixes its result.
        """
        gated = self._put("gate", [x], x.channels * 2 // 3, x.step, f"{name}.both", sizes[0])
        return self.add(self.convolve(f"{name}.mix", gated, x.channels, sizes[1]), x)


def non_blind_denoiser(channels: int, width: int) -> Design:
    """Build the network of `learned` or `repair`, which predicts the noise.

    It is a two-level U-net on the picture after a pixel unshuffle, with `width` channels in its
    finer level.
    """
    net = Builder()
    x = net.add(
        net.convolve("head", net.pixel_unshuffle(net.input("detail", channels)), width, 3),
        net.convolve("context", net.pixel_unshuffle(net.input("context", 2 * channels)), width),
        net.convolve("hint", net.input("hints", 3, step=2), width),
    )
    x = net.block("encode", x)
    coarse = net.convolve("down", net.pixel_unshuffle(x), 2 * width)
    coarse = net.block("middle.1", net.block("middle.0", coarse))
    x = net.add(net.pixel_shuffle(net.convolve("up", coarse, 4 * width)), x)
    x = net.block("decode.1", net.block("decode.0", x))
    net.pixel_shuffle(net.convolve("tail", x, 4 * channels, 3))
    return Design(tuple(net.layers))


def blind_encoder() -> Design:
    """Build the blind model's encoder, which gives each cell attention logits and features.

    It works from the energies of learned filter banks at four scales.
    """
    net = Builder()

    def energies(name: str, x: Layer, filters: int, width: int, size: int = 3) -> Layer:
        bank = net.convolve(f"{name}.bank", x, filters, size)
        return net.convolve(f"{name}.in", net.energy(bank), width)

    def detail(step: int, filters: int, width: int) -> Layer:
        return energies(
            f"detail{step}",
            net.pixel_unshuffle(net.input(f"detail{step}", 3, step)),
            filters,
            width,
        )

    x = net.add(detail(1, 48, 48), net.convolve("context", net.input("context", 10, 4), 48))
    x = net.block("near", x, (1, 1))
    x = net.add(net.convolve("down.0", net.pixel_unshuffle(x), 72), detail(2, 32, 72))
    x = net.block("around.1", net.block("around.0", x, (3, 1)), (1, 1))
    x = net.add(
        net.convolve("down.1", net.pixel_unshuffle(x), 96),
        detail(4, 32, 96),
        energies("detail8", net.input("detail8", 3, 8), 16, 96),
        energies("blocks", net.input("blocks", DCT_SIDE**2, DCT_SIDE), 64, 96, size=1),
    )
    x = net.block("far.1", net.block("far.0", x, (3, 1)), (1, 1))
    net.convolve("out", x, ATTENTION_HEADS + FEATURES)
    return Design(tuple(net.layers))


def blind_head() -> Design:
    """Build the blind model's head, which gives each cell its `CellEstimates`.

    Its inputs are the cell's own features and those pooled over the whole picture.
    """
    net = Builder()
    x = net.add(
        net.convolve("cells", net.input("cells", ATTENTION_HEADS + FEATURES, CELL), 96),
        net.convolve("pooled", net.input("pooled", (ATTENTION_HEADS + 1) * FEATURES, CELL), 96),
    )
    x = net.block("mix.2", net.block("mix.1", net.block("mix.0", x, (1, 1)), (3, 1)), (1, 1))
    net.convolve("tail", x, 4 + len(NoiseTraits._fields) + CODE_SIZE)
    return Design(tuple(net.layers))


def blind_denoiser() -> Design:
    """Build the blind model's denoiser: a three-level U-net that predicts the noise.

    Each level also takes the picture's detail at its own scale as an input.
    """
    net, hints = Builder(), 8 + CODE_SIZE

    def detail(step: int, width: int, size: int = 1) -> Layer:
        unshuffled = net.pixel_unshuffle(net.input(f"detail{step}", 3, step))
        return net.convolve(f"detail{step}", unshuffled, width, size)

    fine = net.add(
        detail(1, 48, 3),
        net.convolve("context", net.pixel_unshuffle(net.input("clipped", 3)), 48),
        net.convolve("residuals", net.pixel_unshuffle(net.input("residuals", 6)), 48),
        net.convolve("hint2", net.input("hints2", hints, 2), 48),
    )
    fine = net.block("encode.0", fine)
    middle = net.block(
        "encode.1", net.add(net.convolve("down.0", net.pixel_unshuffle(fine), 96), detail(2, 96))
    )
    coarse = net.add(
        net.convolve("down.1", net.pixel_unshuffle(middle), 120),
        detail(4, 120),
        net.convolve("detail8", net.input("detail8", 3, 8), 120),
        net.convolve("hint8", net.input("hints8", hints, 8), 120),
    )
    coarse = net.block("bottom.1", net.block("bottom.0", coarse, (3, 1)), (3, 1))
    middle = net.block(
        "decode.0", net.add(net.pixel_shuffle(net.convolve("up.0", coarse, 4 * 96)), middle)
    )
    fine = net.add(net.pixel_shuffle(net.convolve("up.1", middle, 4 * 48)), fine)
    fine = net.block("decode.2", net.block("decode.1", fine))
    net.pixel_shuffle(net.convolve("tail", fine, 4 * 3))
    return Design(tuple(net.layers))


def scan_network(widths: tuple[int, int, int], outputs: int, hints: int | None = None) -> Design:
    """Build a three-level U-net for `dust` or `descreen`, with `outputs` full-size channels.

    `widths` are the levels' channel counts, finest first. If `hints` is given, the network refines
    a first guess, and also takes the guess's residual and that many planes of hints.
    """
    net, (narrow, medium, wide) = Builder(), widths

    def unshuffled(name: str, channels: int, width: int, step: int = 1, size: int = 1) -> Layer:
        return net.convolve(name, net.pixel_unshuffle(net.input(name, channels, step)), width, size)

    terms = [net.convolve("context", net.input("brightness", 3, 2), narrow)]
    if hints is None:
        terms += [unshuffled("detail1", 3, narrow, size=3)]
    else:
        terms += [unshuffled("detail1", 3, narrow), unshuffled("residual", 3, narrow, size=3)]
        terms += [unshuffled("hints", hints, narrow)]
    fine = net.block("encode.0", net.add(*terms))
    middle = net.add(
        net.convolve("down.0", net.pixel_unshuffle(fine), medium),
        unshuffled("detail2", 3, medium, 2),
    )
    middle = net.block("encode.1", middle)
    coarse = net.add(
        net.convolve("down.1", net.pixel_unshuffle(middle), wide),
        unshuffled("detail4", 3, wide, 4),
        net.convolve("detail8", net.input("detail8", 3, 8), wide),
    )
    coarse = net.block("bottom.1", net.block("bottom.0", coarse, (3, 1)), (3, 1))
    middle = net.add(net.pixel_shuffle(net.convolve("up.0", coarse, 4 * medium)), middle)
    middle = net.block("decode.0", middle, (3, 1))
    fine = net.add(net.pixel_shuffle(net.convolve("up.1", middle, 4 * narrow)), fine)
    net.pixel_shuffle(net.convolve("tail", net.block("decode.1", fine), 4 * outputs))
    return Design(tuple(net.layers))
