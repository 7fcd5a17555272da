"""Runs chains of filters on a stack."""

from __future__ import annotations

import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ungrain import core
from ungrain.engine import direct, selection, tiles, viewing
from ungrain.engine.borders import Border, places_inside
from ungrain.engine.colour import Channels
from ungrain.engine.cores import available_cores
from ungrain.engine.meter import Meter
from ungrain.engine.packed import Packed
from ungrain.engine.page_groups import PageGroup, PageGroups
from ungrain.engine.passes import Pass, arguments_of
from ungrain.engine.planes import Planes, Progress
from ungrain.engine.record import Decision, PageRun
from ungrain.engine.sampler import TileSampler
from ungrain.engine.surveyor import QUICK_TILES, Surveyor
from ungrain.engine.tile_cache import TileCache
from ungrain.engine.unpacked import Unpacked
from ungrain.image.depth import BYTE, Depth
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Raster
from ungrain.image.stack import Along, Stack
from ungrain.specs import spec
from ungrain.specs.declarations import ComposedFilter, Filter, PlanningFilter, TileFilter, Values
from ungrain.specs.plan import Plan
from ungrain.specs.spec import Chain, Step
from ungrain.specs.survey import PageReport
from ungrain.specs.view import View

NO_NEIGHBOURS = "a lone picture has no neighbours; for files that are frames, add --sequence"
LONGEST_FUSED_REACH = 48
"""The summed margin of passes, in pixels, beyond which their result is stored before the next."""
SPARE_WINDOWS = 8
"""How many sliding windows of pages to keep beyond one for each pass.

Each channel of a hyperstack may need its own.
"""


@frozen
class Settings:
    """The options of a run that apply to the whole chain, and belong to no one filter."""

    border: Border = "mirror"
    channels: str = "rgb"
    """What to change: "rgb" for every colour, "luma", "chroma", or a list as in `selection.py`."""
    jobs: int | None = None
    along: Along | None = None
    crop_only: bool = False
    """Whether only a small part of the result will be read, so that nothing is worth keeping."""
    progress: Progress | None = None
    """A callback that gets the share of the stack that `Pipeline.filtered` has computed."""
    kept_channels: Channels = "rgb"
    """The part of the filters' change to keep, luma or chroma, when they are shown all of RGB."""
    dither: bool = False
    """Whether to dither the result as it is rounded to integers."""

    @property
    def shown_channels(self) -> Channels:
        """Whether filters see luma, chroma or every colour, as they do with a list of channels."""
        return (
            "luma" if self.channels == "luma" else "chroma" if self.channels == "chroma" else "rgb"
        )

    def for_chain(self, chain: Chain) -> Settings:
        """Adapt these settings to a chain in which a filter, such as a network, needs all of RGB.

        If only luma or chroma is to change, the filters then see RGB and that part of their change
        is kept.
        """
        if self.shown_channels != "rgb" and any(step.entry.needs_rgb for step in chain):
            return replace(self, channels="rgb", kept_channels=self.shown_channels)
        return self


def result_depth(depth: Depth, chain: Chain) -> Depth:
    """The depth of a chain's result: `depth`, raised to 8 bits if a filter makes new tones."""
    return BYTE if depth.bits < 8 and any(step.entry.makes_tones for step in chain) else depth


@frozen
class Draft:
    """One page, part of the way through a chain."""

    planes: Planes
    index: int
    source: Unpacked
    steps: Chain = ()
    """The passes so far, one step each."""
    decisions: tuple[Decision, ...] = ()
    surveys: list[Surveyor] = field(default_factory=list, compare=False)
    """A cache for this draft's survey: empty at first, and then holding that one item."""

    def then(self, step: Step[Filter], planes: Planes) -> Draft:
        """The next draft, in which one more pass of `step` has given `planes`."""
        steps = (*self.steps, step.updated(passes=1))
        return Draft(planes, self.index, self.source, steps, self.decisions)


class Pipeline:
    """The engine for one stack: from its pages to drafts, through filters, and back to pages.

    A page is opened, surveyed and planned when it is asked for, and its pixels are computed as
    they are read. So a long stack streams.
    """

    def __init__(self, stack: Stack, settings: Settings) -> None:
        self.stack, self.settings = stack, settings
        self.jobs = settings.jobs or available_cores()
        self.decisions: list[Decision] = []
        self.runs: dict[int, PageRun] = {}
        """What `filtered` has done to each page so far."""
        self.warnings: list[str] = []
        self.reports: defaultdict[int, PageReport] = defaultdict(PageReport)
        self.tile_cache, self.groups = TileCache(), PageGroups()
        self._checked_pages, self._form = 0, ""
        """How many pages are known to be alike, and the `Page.form` that they share."""
        self._meter: Meter | None = None
        self._windows: OrderedDict[str, OrderedDict[int, Draft]] = OrderedDict()
        self._widest_window = 0

    def filtered(
        self,
        chain: Chain,
        depth_for: Callable[[int], Depth] | None = None,
        mask_for: Callable[[Page], Raster | None] = lambda page: None,
    ) -> Stack:
        """Return the stack with `chain` applied to every page, computed as it is read.

        `depth_for` gives the output depth for a page's index; the default is `result_depth`.
        `mask_for` gives a page's mask: each pixel's share of the change, from 0 to 1.
        """
        if any(step.entry.pages(step.values) for step in chain):
            self._check_neighbours()

        def page(index: int) -> Page:
            page = self.stack[index]
            depth = depth_for(index) if depth_for else result_depth(page.depth, chain)
            mask, colourless = mask_for(page), self._has_no_colour_to_change(page)
            if not chain or colourless or not self._selection(index).colours.any():
                self.runs[index] = PageRun()
                return self._unfiltered(index, depth)
            if (progress := self.settings.progress) and not self.stack.is_live:
                passes = sum(step["passes"] for step in chain)
                self._meter = Meter(progress, index, len(self.stack), passes)
            if depth == page.depth and not mask and (raster := self._direct(page, chain)):
                self.runs[index] = PageRun.of(chain)
                return page.with_raster(raster, depth)
            draft = self.run(chain, self.start(index))
            self.runs[index] = PageRun.of(draft.steps, draft.decisions, self._has_neighbours)
            return self.finish(draft, depth, mask)

        return self.stack.with_each(page)

    def _selection(self, index: int) -> selection.Selection:
        return selection.select(self.settings.channels, self.stack, index)

    def _unfiltered(self, index: int, depth: Depth) -> Page:
        """The page at `index`, only converted to `depth`, with dither if that is set."""
        page = self.stack[index]
        if not self.settings.dither or depth == page.depth:
            return page.at_depth(depth, self.stack.scale_for(page))
        source = Unpacked(page, self.stack.scale_for(page), "rgb")
        planes = source.selected.in_domain("floats")
        return page.with_raster(Packed(source, planes, depth, None, self.jobs, dither=True), depth)

    def forget_before(self, index: int) -> None:
        """Drop the records of earlier pages, so that an endless stream takes no more memory."""
        for records in self.runs, self.reports:
            for page in [page for page in records if page < index]:
                del records[page]
        self.decisions.clear()

    def _has_no_colour_to_change(self, page: Page) -> bool:
        """Whether only chroma is to change and the page is grey. If so, it records a warning."""
        if (
            "chroma" in (self.settings.channels, self.settings.kept_channels)
            and page.model == "grey"
        ):
            self._warn("--channels chroma leaves a grey picture as it is")
            return True
        return False

    def _warn(self, warning: str) -> None:
        self.warnings += [warning] * (warning not in self.warnings)

    @cached_property
    def _has_neighbours(self) -> bool:
        return len(self.stack) > 1 and len(self.stack.line(0, self.settings.along)) > 1

    def _check_neighbours(self) -> None:
        """Refuse pages that cannot be neighbours. A live stack's are checked as they arrive."""
        if not self._checked_pages:
            self.stack.line(0, self.settings.along)
            self._form = self.stack[0].form
            if not self._has_neighbours:
                self._warn(NO_NEIGHBOURS)
        self.stack.require_alike(self._checked_pages, self._form)
        self._checked_pages = len(self.stack)

    def _direct(self, page: Page, chain: Chain) -> Raster | None:
        """The filtered raster by the fast path of `direct.py`, or None if that does not apply."""
        entry, values, settings = chain[0].entry, chain[0].values, self.settings
        eligible = settings.channels == "rgb" and settings.border in direct.BORDERS
        eligible = eligible and not settings.dither
        if len(chain) > 1 or values.passes > 1 or not eligible or page.may_have_holes:
            return None
        if not isinstance(entry, TileFilter):
            return None
        kernel = not (entry.pages(values) or _estimated(chain[0])) and entry.compiled(values)
        if not kernel or not core.takes(kernel[0], page.raster.dtype, bordered=True):
            return None
        progress = self._meter.sweep(self._meter.page, 1) if self._meter else None
        margin = entry.margin(values)
        return direct.Direct(page.raster, kernel, margin, settings.border, self.jobs, progress)

    def start(self, index: int = 0) -> Draft:
        """The draft of the page at `index`, before any filter."""
        page = self.stack[index]
        source = Unpacked(
            page,
            self.stack.scale_for(page),
            self.settings.shown_channels,
            self.settings.kept_channels,
        )
        return Draft(source.selected, index, source)

    def run(self, chain: Chain, draft: Draft) -> Draft:
        """Apply every pass of every step in `chain` to a draft, and return the new draft."""
        for step in chain:
            for _ in range(step["passes"]):
                draft = self.one_pass(draft, step)
        return draft

    def one_pass(self, draft: Draft, step: Step[Filter]) -> Draft:
        """Apply one pass of a step, whichever kind of filter it has, and return the new draft."""
        entry, given = step.entry, step.values
        if entry.name == "none":
            return draft
        self._limit_threads(0, draft, runs_network=bool(entry.models(given)))
        if entry.pages(given):
            self._check_neighbours()
            kept = self.windowed(draft.index, draft.steps, entry.pages(given), draft)
            draft = replace(kept, decisions=draft.decisions)
        elif entry.surveys or _estimated(step) or draft.planes.reach > LONGEST_FUSED_REACH:
            draft = self.stored(draft)
        if isinstance(entry, PlanningFilter):
            decision = self.decide(draft, step)
            draft = replace(draft, decisions=(*draft.decisions, decision))
            return self.run(decision.plan.chain, draft)
        values = self.resolve(draft, step)
        if isinstance(entry, ComposedFilter):
            planes = entry.function(survey := self.survey(draft), **arguments_of(values))
            return draft if planes is survey.picture else draft.then(step, planes)
        return self._filter(draft, step, values)

    def _limit_threads(self, margin: int, draft: Draft, runs_network: bool) -> None:
        """Lower `jobs`, for the rest of the run, so that tiles with this margin fit in memory."""
        self.jobs = min(self.jobs, tiles.most_threads(margin, draft.planes.shape[0], runs_network))

    def _filter(self, draft: Draft, step: Step[Filter], values: Values) -> Draft:
        """Apply one pass of a `TileFilter`, with its view, guide, side planes and neighbours."""
        entry, view, extras = step.entry, View(), dict[str, object]()
        assert isinstance(entry, TileFilter)
        domain = entry.domain(values)
        picture = draft.planes.in_domain(domain)
        pages, guides = [picture], []
        if entry.view:
            view = entry.view(self.survey(draft), values)
            pages = [self.survey(draft).seen(view).picture]
        if entry.sides:
            extras.update(entry.sides(self.survey(draft), values))
        elif count := entry.pages(values):
            pages = [each.in_domain(domain) for each in self._around(draft, count)]
        if entry.guide and (guide := entry.guide(values)):
            guides = [self.survey(draft).seen(view).guide(guide).on_scale(picture.scale)]
        sides = {name: side for name, side in extras.items() if isinstance(side, Planes)}
        constants = {name: extra for name, extra in extras.items() if name not in sides}
        tile_pass = Pass(entry, values, picture.precision, len(pages), list(sides), constants)
        if not tile_pass.compiled(pages[0].dtype):
            self._limit_threads(tile_pass.margin, draft, runs_network=False)
        # A page that is grey in RGB has one plane, and its neighbours may have three.
        first = replace(pages[0], shape=max(each.shape for each in pages))
        result = first.filtered(
            tile_pass,
            tile_pass.margin,
            self.settings.border,
            entry.grid,
            tile_pass.compiled(first.dtype),
            [*pages[1:], *guides, *sides.values()],
            entry.largest_tile,
        )
        result = result.at_once() if entry.whole else result
        return draft.then(step, viewing.leave(result, picture, view))

    def stored(self, draft: Draft) -> Draft:
        """Compute a draft's pixels now and keep them, because they will be read more than once.

        The draft is returned unchanged if it is cheap to read, or if only a crop is wanted.
        """
        if not draft.planes.reach or self.settings.crop_only:
            return draft
        planes = draft.planes.stored(self.tile_cache, self.jobs, self._sweep(draft))
        return replace(draft, planes=planes, surveys=[])

    def _sweep(self, draft: Draft) -> Progress | None:
        """The progress callback for computing a draft, or None if that is not to be reported."""
        return self._meter.sweep(draft.index, len(draft.steps)) if self._meter else None

    def resolve(self, draft: Draft, step: Step[Filter]) -> Values:
        """The step's values, with those that it leaves out estimated from the draft."""
        values = step.values
        for name, estimate in _estimated(step).items():
            survey, key = self.survey(draft), (step.entry.name, name, repr(values))
            setattr(values, name, survey.cache.for_group(key, partial(estimate, survey, values)))
        return values

    def decide(self, draft: Draft, step: Step[Filter]) -> Decision:
        """Ask a planning filter which filters to run. Pages that are alike share one decision."""
        survey = self.survey(draft)

        def answer() -> Decision:
            plan = step.entry.function(survey, **arguments_of(self.resolve(draft, step)))
            plan = Plan(spec.parse_steps(plan)) if isinstance(plan, str) else plan
            self.decisions.append(Decision(draft.index, step, plan))
            return self.decisions[-1]

        return survey.cache.for_group(step.updated(passes=1).text(), answer)

    def survey(self, draft: Draft) -> Surveyor:
        """The survey of a draft, which is made on the first call and then reused."""
        if not draft.surveys:
            source, context = (
                draft.source,
                _PageContext(self, draft.index, draft.source, draft.steps),
            )
            picture, key = draft.planes.in_domain("levels"), (spec.text_of(draft.steps),)
            draft.surveys.append(Surveyor(picture, source.valid, source.quantum, context, key))
        return draft.surveys[0]

    def finish(self, draft: Draft, depth: Depth | None = None, mask: Raster | None = None) -> Page:
        """Turn a draft back into a page at `depth`, whose pixels are computed as they are read.

        `mask` is each pixel's share of the change, from 0 to 1.
        """
        source, page = draft.source, draft.source.page
        depth = depth or page.depth
        colourless = (
            "chroma" in (source.channels, source.kept_channels) and source.colours.shape[0] == 1
        )
        chosen = self._selection(draft.index).colours
        if not draft.steps or colourless or not chosen.any():
            return self._unfiltered(draft.index, depth)
        raster = Packed(
            source,
            draft.planes,
            depth,
            mask,
            self.jobs,
            self._sweep(draft),
            self.settings.dither,
            chosen,
        )
        return page.with_raster(raster, depth)

    def windowed(self, index: int, steps: Chain, count: int, ready: Draft | None = None) -> Draft:
        """The draft of page `index` after `steps`, from a cache of recently used pages.

        The cache has room for `count` neighbours on each side of a page. `ready` is that draft, if
        the caller has it already.
        """
        key = spec.text_of(steps)
        window = self._windows[key] = self._windows.pop(key, OrderedDict())
        if index not in window:
            window[index] = self.stored(ready or self.run(steps, self.start(index)))
        window.move_to_end(index)
        self._widest_window = max(self._widest_window, count)
        room = (2 * self._widest_window + 1) * self.stack.line(index, self.settings.along).step + 1
        while len(window) > room:
            window.popitem(last=False)
        while len(self._windows) > len(steps) + SPARE_WINDOWS:
            self._windows.popitem(last=False)
        return window[index]

    def _around(self, draft: Draft, count: int) -> list[Planes]:
        """The planes of a draft's page and of `count` neighbours on each side, in order.

        Beyond the ends of the stack, the border setting supplies the pages.
        """
        line, border = self.stack.line(draft.index, self.settings.along), self.settings.border
        places = line.index(draft.index) + np.arange(-count, count + 1)
        zero = draft.planes.zero
        return [
            draft.planes.map(lambda x: np.full_like(x, zero))
            if border == "zero" and place != within
            else self.windowed(line[within], draft.steps, count).planes
            for place, within in zip(places, places_inside(places, len(line), border), strict=True)
        ]


class _PageContext:
    """The pipeline's implementation of `PageContext`, for one page after `steps`."""

    def __init__(self, pipeline: Pipeline, index: int, source: Unpacked, steps: Chain) -> None:
        # A cycle would keep a finished image's arrays alive until the collector came by.
        self.pipeline: Pipeline = weakref.proxy(pipeline)
        self.index, self.source, self.steps = index, source, steps
        self.jobs, self.tile_cache = pipeline.jobs, pipeline.tile_cache
        # Noise is reported in the file's own units, unless the page is only a stand-in for a file.
        self.level = 1 if source.page.metadata.layout.get("stand-in") else source.scale.level
        self.border, self.crop_only = pipeline.settings.border, pipeline.settings.crop_only
        self.report = pipeline.reports[index]

    def group_values(self) -> dict[Hashable, Any]:
        source = self.source
        if source.group_values is None:
            has_others = len(self.pipeline.stack) > 1 or self.pipeline.stack.is_live
            source.group_values = self._group.values if has_others else {}
        return source.group_values

    @cached_property
    def _group(self) -> PageGroup:
        from ungrain.noise.analysis.spectrum import quick_sigma

        source, stack = self.source, self.pipeline.stack
        picture = source.selected.in_domain("levels")
        sample = TileSampler(picture, source.valid, self.jobs).tiles(QUICK_TILES)
        form = picture.shape, source.page.depth, stack.channel(self.index)
        return self.pipeline.groups.of(form, sample, quick_sigma(sample))

    def neighbours(self, count: int) -> list[Surveyor]:
        pipeline = self.pipeline
        line = pipeline.stack.line(self.index, pipeline.settings.along)
        place = line.index(self.index)
        others = (i for i in line[max(place - count, 0) : place + count + 1] if i != self.index)
        return [pipeline.survey(pipeline.windowed(i, self.steps, count)) for i in others]

    def after(self, picture: Planes, text: str) -> Surveyor:
        draft = Draft(picture, self.index, self.source, self.steps)
        draft = self.pipeline.run(spec.parse_steps(text), draft)
        planes = draft.planes.in_domain("levels")
        planes = planes if self.crop_only else planes.cached(self.tile_cache)
        return self.pipeline.survey(replace(draft, planes=planes, surveys=[]))


def _estimated(step: Step[Filter]) -> dict[str, Callable[[Any, Values], Any]]:
    """The estimating function of each parameter that a step leaves unset, by its Python name."""
    left_out = (p for key, p in step.entry.parameters.items() if step[key] is None)
    return {p.name: p.about.estimate for p in left_out if p.about.estimate}
