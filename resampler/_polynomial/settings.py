"""A fit with nothing left to choose, apart from the samples that it is made of."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from .._coordinates.axes import number
from .._targets.base import Target
from .adaptive import check_adaptable
from .draws import Draw
from .model import Geometry, Model
from .options import Checked, record_options
from .smoothing import choose_sigma, choose_window, window_for_pixels
from .space import Space, Window
from .weighting import check_kernel_suits, make_weighting, without_kernel_axes


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked options, with a window and a sigma.

    ``automatic`` marks the axes whose window the package chose, and may widen.
    """

    space: Space
    options: Checked
    automatic: tuple[bool, ...]

    @classmethod
    def choose(
        cls, space: Space, options: Checked, has_errors: bool, draw: Draw
    ) -> Self:
        """Fill in what the options leave open, and check that they go together."""
        order, support, period = (options[k] for k in ("order", "support", "period"))
        check_kernel_suits(options["kernel"], order, options["sigma"], options["alpha"])

        def from_density() -> Window:
            return space.window_from_density(draw, order, support, period).window

        window, automatic = choose_window(options, space, from_density)
        space.geometry(window, period)
        sigma = without_kernel_axes(options["kernel"], choose_sigma(options, window))
        settings = cls(space, options | {"window": window, "sigma": sigma}, automatic)
        check_adaptable(options["adaptive"], settings.model.kernel, has_errors)
        return settings

    @cached_property
    def geometry(self) -> Geometry:
        return self.space.geometry(self.options["window"], self.options["period"])

    @cached_property
    def model(self) -> Model:
        """The options that the compiled fit reads are the fields of `Model`."""
        own = self.options
        weighting = make_weighting(
            own["kernel"], own["sigma"], own["window"], self.space.units
        )
        plain = {
            each.name: own[each.name] for each in fields(Model) if each.name in own
        }
        plain["kernel"] = weighting
        return Model(**plain)

    @property
    def window(self) -> Any:
        """The window, as a user would give it."""
        return self.space.as_given(self.options["window"])

    @property
    def sigma(self) -> Any:
        """Sigma, likewise."""
        return self.space.as_given(self.options["sigma"])

    @property
    def reach(self) -> Window:
        """How far from a point a sample can matter, along the engine's columns."""
        # A sample's adaptive kernel comes from a fit in a window around it.
        windows = 1 + (self.options["adaptive"] is not None)
        return tuple(windows * width for width in self.geometry.position_window)

    def recorded(self) -> dict[str, Any]:
        """The options as `Fit.options` holds them."""
        return record_options(self.options, self.space.units, self.space.on_sky)

    def suited_to(self, target: Target) -> Self:
        """These settings, with any automatic window wide enough for the pixels."""
        if not any(self.automatic):
            return self
        units, old = self.space.units, self.options["window"]
        pixel = [
            None if size is None else number(size, "a pixel", unit, "the window", True)
            for size, unit in zip(
                [*target.pixel_size(), *[None] * len(units)], units, strict=False
            )
        ]
        window = tuple(
            self.space.allowed_window(window_for_pixels(old, self.automatic, pixel))
        )
        if window == old:
            return self
        sigma = tuple(
            each and each * new / before
            for each, new, before in zip(
                self.options["sigma"], window, old, strict=True
            )
        )
        return replace(self, options=self.options | {"window": window, "sigma": sigma})
