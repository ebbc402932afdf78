"""An engine's name with the settings of every engine that may take part."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gapfill_cli.engines import SUMMARIES, load_engine
from gapfill_cli.engines.contract import Excerpt, Fill, Reference

AUTO = "auto"
FALLBACK = "temporal-ar"
ENGINE_NAMES = (*SUMMARIES, AUTO)


def settings_class(name: str) -> type:
    if name == AUTO:
        from gapfill_cli.repair.auto import Settings

        return Settings
    return load_engine(name).settings


@dataclass(frozen=True)
class Recipe:
    """`settings` holds the engine's and the fallback's; for `auto`, every engine's and its own.

    `references` holds, by engine, the audio of the files that its settings name.
    """

    engine: str
    settings: Mapping[str, Any]
    references: Mapping[str, tuple[Reference, ...]] = field(default_factory=dict)

    def using(self, engine: str) -> "Recipe":
        return replace(self, engine=engine)

    def context_s(self, gap_s: float, spectral: bool) -> float:
        """Return how much audio is wanted on each side of a gap."""
        if self.engine == AUTO:
            from gapfill_cli.repair import auto

            return auto.context_s(gap_s, spectral, self)
        return load_engine(self.engine).context_s(gap_s, self.settings[self.engine])

    def fill(self, excerpt: Excerpt, rng: np.random.Generator) -> Fill:
        """Run the engine on as much of the excerpt as it wants. Raises CannotFill."""
        if self.engine == AUTO:
            from gapfill_cli.repair import auto

            return auto.fill(excerpt, self, rng)
        excerpt = excerpt.narrowed(self.context_s(excerpt.gap_s, excerpt.holes is not None))
        excerpt = replace(excerpt, references=self.references.get(self.engine, ()))
        return load_engine(self.engine).fill(excerpt, self.settings[self.engine], rng)
