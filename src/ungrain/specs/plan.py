"""What a planning filter, such as `auto`, decides."""

from __future__ import annotations

from ungrain.image.frozen import frozen
from ungrain.specs.spec import Chain, text_of


@frozen
class Plan:
    """The filters to run, and what to tell the user."""

    chain: Chain
    finding: str = ""
    """What was found in the picture, as a phrase to follow "found"."""
    doubts: tuple[str, ...] = ()
    """Why the result may fall short, a line each."""
    advice: tuple[str, ...] = ()
    """Suggestions of other options to try, a line each."""

    @property
    def spec(self) -> str:
        return text_of(self.chain, full=False) or "none"

    def describe(self) -> str:
        """Tell the user what was found and done, ending with a spec that gives the same pixels."""
        found = f"found {self.finding}; " if self.finding else ""
        return (
            f"{found}{'cleaned it' if self.chain else 'left it unchanged'}, as with -f {self.spec}"
        )
