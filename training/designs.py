"""The architectures. Each weights file carries its own, and the package runs it from there."""

from __future__ import annotations

from ungrain.network.design import Design, Kind, Layer


class Builder:
    def __init__(self) -> None:
        self.layers: list[Layer] = []

    def _put(
        self,
        kind: Kind,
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

    def fold(self, x: Layer) -> Layer:
        return self._put("fold", [x], 4 * x.channels, 2 * x.step)

    def unfold(self, x: Layer) -> Layer:
        return self._put("unfold", [x], x.channels // 4, x.step // 2)

    def energy(self, x: Layer) -> Layer:
        return self._put("energy", [x], x.channels, 2 * x.step)

    def block(self, name: str, x: Layer, sizes: tuple[int, int] = (3, 3)) -> Layer:
        """A residual block whose gate lets it shrink a feature by the strength of others."""
        gated = self._put("gate", [x], x.channels * 2 // 3, x.step, f"{name}.both", sizes[0])
        return self.add(self.convolve(f"{name}.mix", gated, x.channels, sizes[1]), x)


def denoiser(channels: int, width: int, hints: int) -> Design:
    """A two-level U-net on the picture folded to half size. It predicts the noise."""
    net = Builder()
    x = net.add(
        net.convolve("head", net.fold(net.input("detail", channels)), width, 3),
        net.convolve("context", net.fold(net.input("context", 2 * channels)), width),
        net.convolve("hint", net.input("hints", hints, step=2), width),
    )
    x = net.block("encode", x)
    coarse = net.convolve("down", net.fold(x), 2 * width)
    coarse = net.block("middle.1", net.block("middle.0", coarse))
    x = net.add(net.unfold(net.convolve("up", coarse, 4 * width)), x)
    x = net.block("decode.1", net.block("decode.0", x))
    net.unfold(net.convolve("tail", x, 4 * channels, 3))
    return Design(tuple(net.layers))


def first_look() -> Design:
    """From the energy of learned filters at three sizes to eight numbers for each 16×16 cell.

    They are each channel's log sigma if there is noise, the log of its likely error, the noise's
    character, and the log odds that there is any.
    """
    net = Builder()

    def energies(name: str, step: int, filters: int, width: int) -> Layer:
        bank = net.convolve(f"{name}.bank", net.fold(net.input(name, 3, step)), filters, 3)
        return net.convolve(f"{name}.in", net.energy(bank), width)

    x = net.add(
        energies("fine", 1, 40, 48), net.convolve("context", net.input("context", 9, 4), 48)
    )
    x = net.block("near", x, (1, 1))
    x = net.add(net.convolve("down.0", net.fold(x), 48), energies("middle", 2, 32, 48))
    x = net.block("around.1", net.block("around.0", x, (3, 1)), (3, 1))
    x = net.add(net.convolve("down.1", net.fold(x), 72), energies("coarse", 4, 24, 72))
    x = net.block("far.1", net.block("far.0", x, (3, 1)), (3, 1))
    net.convolve("tail", net.block("last", x, (1, 1)), 8)
    return Design(tuple(net.layers))


DESIGNS = {
    "grey": denoiser(1, 48, hints=3),
    "colour": denoiser(3, 48, hints=3),
    "repair": denoiser(1, 24, hints=3),
    "blind-grey": denoiser(1, 48, hints=5),
    "blind-colour": denoiser(3, 48, hints=8),
    "first-look": first_look(),
}
