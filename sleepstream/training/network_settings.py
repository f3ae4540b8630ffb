"""The settings of the recurrent network, which can be read without torch."""

from typing import Annotated

import msgspec

from sleepstream.scoring.stages import Stage

_Count = Annotated[int, msgspec.Meta(ge=1)]
_Positive = Annotated[float, msgspec.Meta(gt=0, le=100)]


class Recurrent(
    msgspec.Struct,
    frozen=True,
    forbid_unknown_fields=True,
    kw_only=True,
    tag_field="kind",
    tag="recurrent",
):
    """A dense layer, a GRU and a dense head, trained on stretches of nights. Needs torch."""

    dense_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 96
    state_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 64
    dropout: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.1
    steps: _Count = 2000
    batch_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 64
    stretch_epochs: Annotated[int, msgspec.Meta(ge=2, le=2880)] = 96
    learning_rate: _Positive = 0.005
    weight_decay: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.05
    stage_weights: dict[Stage, _Positive] = {}
