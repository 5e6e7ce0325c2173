"""What a finished store says of its study, whatever this release would make of that study."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

import xarray as xr

from tolpipe.base.errors import StudyError
from tolpipe.pipeline.stored.facts import facts_from, facts_of
from tolpipe.pipeline.stored.outline import Outline, outline_from
from tolpipe.pipeline.stored.version_1 import recovered_entry
from tolpipe.pipeline.work import ReadOtherwise, Store
from tolpipe.study.definition import Study
from tolpipe.study.document import Document
from tolpipe.study.extensions import Facts


class Description:
    def __init__(self, store: Store, outputs: Callable[[], xr.Dataset]) -> None:
        self._store, self._outputs, self.attributes = store, outputs, store.attributes

    @property
    def document(self) -> Document:
        return self._store.document

    @cached_property
    def outline(self) -> Outline:
        attributes, outputs = self.attributes, self._outputs()
        if "outline" in attributes:
            return outline_from(attributes, json.loads(attributes["outline"]), outputs)
        return outline_from(attributes, recovered_entry(attributes, outputs), outputs)

    @cached_property
    def facts(self) -> Facts:
        """A store of format version 1 holds none. This release's reading of its study stands in
        if the stored work bears it out. Otherwise there is only the "objection" to that reading."""
        if "facts" in self.attributes:
            return facts_from(self.attributes["facts"])
        from tolpipe.pipeline.meaning import other_reading, require  # dask is slow to import

        try:
            require(self._store, other_reading(self._store))
            return facts_of(self._store.study)
        except ReadOtherwise as fault:
            return {"warnings": self.document.warnings, "objection": fault.reason}

    @cached_property
    def study(self) -> Study:
        try:
            return self._store.study
        except ReadOtherwise as fault:
            return _Unread(self.outline, tuple(self.facts["warnings"]), fault)


class _Unread(Study):
    """A stored study that this release refuses. All but its public attributes raise the refusal."""

    def __init__(self, outline: Outline, warnings: tuple[str, ...], refusal: StudyError) -> None:
        public = {"name": outline.name, "trials": outline.trials, "seed": outline.seed}
        vars(self).update(public, warnings=warnings, _refusal=refusal)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, which this release does not read>"

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else self._refusal
