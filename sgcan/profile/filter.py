"""The `filter` table of a CAN port or a route."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Tag, field_validator, model_validator

from sgcan.profile.fields import CanId, Hex4, Table, doc, one_of
from sgcan.wire.can import filters
from sgcan.wire.can.frame import MAX_STANDARD_ID, max_id


class Range(Table):
    """IDs from low to high, both included."""

    accept: Annotated[tuple[CanId, CanId] | None, doc("Only these pass", "接收范围")] = None
    reject: Annotated[tuple[CanId, CanId] | None, doc("All but these pass", "拒绝范围")] = None

    @model_validator(mode="after")
    def _one_range(self) -> Self:
        if (self.accept is None) == (self.reject is None):
            raise ValueError("write either accept = [low, high] or reject = [low, high]")
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("the range is backwards; write the low ID first")
        return self

    @property
    def bounds(self) -> tuple[int, int]:
        return self.accept or self.reject or (0, 0)


# pydantic puts these tags into an error's path. The "~" lets errors.py tell them from keys.
Ids = Annotated[
    Annotated[Literal["all", "none"], one_of({"all": "全部 接收", "none": "无 不接收"}), Tag("~word")]
    | Annotated[Range, Tag("~table")],
    Discriminator(lambda value: "~table" if isinstance(value, dict | Range) else "~word"),
]


class Filter(Table):
    """Which CAN frames are received. A frame must pass every key that is set."""

    standard: Annotated[
        Ids, doc('`"all"`, `"none"`, `{ accept = [low, high] }` or `{ reject = [low, high] }`', "标准帧")
    ] = "all"
    extended: Annotated[Ids, doc("The same, for extended frames", "扩展帧")] = "all"
    mode: Annotated[
        Literal["single", "dual"],
        one_of({"single": "单滤波", "dual": "double 双滤波"}),
        doc("The acceptance filter's mode", "滤波方式"),
    ] = "single"
    code: Annotated[Hex4 | None, doc("Acceptance code, four hex bytes", "验收码")] = None
    mask: Annotated[Hex4 | None, doc('Acceptance mask; a 1 means "don\'t care"', "屏蔽码")] = None
    layout: Annotated[
        Literal["right-aligned", "sja1000"],
        one_of({"right-aligned": "", "sja1000": ""}),
        doc("Right-aligned on GY8505/8506; the SJA1000's registers on CANET-I/II", "寄存器布局"),
    ] = "right-aligned"

    @field_validator("standard")
    @classmethod
    def _eleven_bits(cls, ids: Ids) -> Ids:
        if isinstance(ids, Range) and ids.bounds[1] > MAX_STANDARD_ID:
            raise ValueError("standard IDs end at 0x7FF; put a higher range under `extended`")
        return ids

    @model_validator(mode="after")
    def _whole_acceptance_filter(self) -> Self:
        if self.model_fields_set - {"standard", "extended"} and None in (self.code, self.mask):
            raise ValueError("an acceptance filter needs both `code` and `mask`")
        return self

    def predicates(self) -> list[filters.Predicate]:
        """A test for each ID range and for the acceptance filter, unless that passes every frame."""
        predicates = []
        for extended, ids in ((False, self.standard), (True, self.extended)):
            if isinstance(ids, Range):
                predicates.append(filters.id_range(extended, *ids.bounds, accept=ids.accept is not None))
            elif ids == "none":
                predicates.append(filters.id_range(extended, low=0, high=max_id(extended), accept=False))
        if self.code is not None and self.mask is not None and self.mask != b"\xff" * 4:
            layout = filters.sja1000 if self.layout == "sja1000" else filters.right_aligned
            predicates.append(
                layout(
                    dual=self.mode == "dual", code=int.from_bytes(self.code), mask=int.from_bytes(self.mask)
                )
            )
        return predicates

    def passable(self, extended: bool) -> list[tuple[int, int]]:
        """The ID ranges that `standard` or `extended` lets in. The acceptance filter is not considered."""
        ids, top = self.extended if extended else self.standard, max_id(extended)
        if not isinstance(ids, Range):
            return [(0, top)] if ids == "all" else []
        low, high = ids.bounds
        return [(low, high)] if ids.accept else [(0, low - 1), (high + 1, top)]


def batch_filter(parts: list[Filter]) -> filters.BatchFilter | None:
    """A filter that passes only what all of `parts` pass. None if that is everything."""
    predicates = [test for part in parts for test in part.predicates()]
    return (
        filters.BatchFilter(predicates, reads_data=any(part.layout == "sja1000" for part in parts))
        if predicates
        else None
    )
