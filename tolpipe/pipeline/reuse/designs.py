"""Designs that a slab takes from other stores."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tolpipe.analysis.columns import CHOSEN, Fields
from tolpipe.base.arrays import Array, Integers
from tolpipe.pipeline.prepare.closed_forms import blank_design
from tolpipe.pipeline.reuse.donors import Donor
from tolpipe.pipeline.reuse.matching import places_among
from tolpipe.pipeline.tables import tables_of
from tolpipe.pipeline.work import Store
from tolpipe.store.chunks import Unusable
from tolpipe.study.definition import Study

BORROWED = "borrowed"
"""A field of a slab's design until it is written: which of its points came from a donor."""


@dataclass(frozen=True)
class DesignLoan:
    store: Store
    rows: Integers  # of the slab
    points: Integers  # of that store


class DesignLoans:
    def __init__(self, study: Study, donors: Sequence[Donor]) -> None:
        self.study, self.donors = study, donors
        self.offers = [donor.designs_for(study) for donor in donors]
        self.lender = np.full(study.sweep.size, -1, dtype=np.int32)  # the first that has it
        for number, offer in reversed(list(enumerate(self.offers))):
            self.lender[offer.sources >= 0] = number

    @property
    def count(self) -> int:
        return int((self.lender >= 0).sum())

    def at(self, points: Integers) -> list[DesignLoan]:
        return [
            DesignLoan(donor.store, rows, offer.sources[points[rows]])
            for number, (donor, offer) in enumerate(zip(self.donors, self.offers, strict=True))
            if len(rows := np.flatnonzero(self.lender[points] == number))
        ]

    def chosen_at(self, points: Integers) -> Array:
        """NaN where no donor has the design."""
        chosen = np.full((len(points), len(self.study.chosen)), np.nan)
        for loan in self.at(points) if self.study.chosen else ():
            order = _orders(self.study, loan.store.study)[CHOSEN]
            chosen[loan.rows] = loan.store.chosen_at(loan.points)[:, order[0]]
        return chosen


def borrowed_design(study: Study, count: int, loans: Sequence[DesignLoan]) -> Fields:
    """Of a slab. It is blank, and not `BORROWED`, where a file is damaged or the model failed."""
    fields = blank_design(study, count) | {"error": np.full(count, "", dtype=object)}
    is_borrowed = np.zeros(count, dtype=bool)
    for loan in loans:
        slabs, orders = loan.store.slabs, _orders(study, loan.store.study)
        holding = slabs.holding(loan.points)
        for slab in np.unique(holding).tolist():
            with suppress(Unusable):
                stored = loan.store.read_design(slab)
                rows, own = (
                    loan.rows[holding == slab],
                    loan.points[holding == slab] - slabs.points(slab)[0],
                )
                for name in fields.keys() & stored.keys() - {"error"}:
                    fields[name][rows] = stored[name][np.ix_(own, *orders[name.partition("/")[0]])]
                is_borrowed[rows] = stored["error"][own] == "" if "error" in stored else True
    return fields | {BORROWED: is_borrowed}


def _orders(study: Study, old: Study) -> dict[str, list[Integers]]:
    """By table: where each of the study's labels stands among those of the old one."""
    theirs = {table.name: table.labels for table in tables_of(old)}
    return {CHOSEN: [places_among(study.chosen, old.chosen)]} | {
        table.name: [
            places_among(own, theirs[table.name][axis]) for axis, own in table.labels.items()
        ]
        for table in tables_of(study)
        if table.name in theirs
    }
