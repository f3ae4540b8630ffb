"""Trains the recurrent network in torch, and writes one step of it as an ONNX graph."""

from collections.abc import Callable, Iterable

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.stream import Floats
from sleepstream.training.classifiers import Recurrent
from sleepstream.training.export import IR_VERSION, OPSET, Fitted
from sleepstream.training.labels import NO_LABEL
from sleepstream.training.streams import Examples

_MAX_DEVIATIONS = 6.0  # an artefact must not push the state where training never took it
_WARM_UP_SHARE = 0.1


class _Network(nn.Module):
    """The head sees this epoch directly as well as through the GRU's memory."""

    def __init__(self, settings: Recurrent, sample: Floats) -> None:
        super().__init__()
        deviation = sample.std(axis=0)
        self.centre = torch.from_numpy(sample.mean(axis=0))
        self.scale = torch.from_numpy(np.where(deviation > 0, deviation, np.float32(1)))
        self.embed = nn.Linear(sample.shape[1], settings.dense_size)
        self.gru = nn.GRU(settings.dense_size, settings.state_size)
        self.join = nn.Linear(settings.dense_size + settings.state_size, settings.dense_size)
        self.decide = nn.Linear(settings.dense_size, len(STAGES))
        self._dropout = settings.dropout

    def forward(self, vectors: Tensor) -> Tensor:
        """From epoch × stream × width to logits."""
        standard = ((vectors - self.centre) / self.scale).clamp(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        present = self._drop(self.embed(standard).relu())
        past = self._drop(self.gru(present)[0])
        logits: Tensor = self.decide(self.join(torch.cat([present, past], dim=-1)).relu())
        return logits

    def _drop(self, units: Tensor) -> Tensor:
        """One mask for a whole stretch, which the GRU cannot average away."""
        return units * nn.functional.dropout(
            torch.ones_like(units[0]), self._dropout, self.training
        )


def fit_recurrent(
    settings: Recurrent, examples: Examples, seed: int, track: Callable[[range], Iterable[int]]
) -> Fitted:
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the matrices are too small to share out, and runs then repeat
    sample, sample_labels = examples.stretches(512, settings.stretch_epochs)
    network = _Network(settings, sample[sample_labels != NO_LABEL])
    optimizer = torch.optim.AdamW(
        network.parameters(), settings.learning_rate, weight_decay=settings.weight_decay
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda i: _rate_at(i / settings.steps))
    weights = torch.tensor([settings.stage_weights.get(stage, 1.0) for stage in STAGES])
    loss_of = nn.CrossEntropyLoss(weights, ignore_index=NO_LABEL)
    for _ in track(range(settings.steps)):
        vectors, labels = examples.stretches(settings.batch_size, settings.stretch_epochs)
        logits = network(torch.from_numpy(vectors))
        optimizer.zero_grad()
        loss_of(logits.flatten(0, 1), torch.from_numpy(labels).flatten()).backward()
        if not nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            raise SleepstreamError("Training diverged. Lower the recipe's `learning_rate`.")
        optimizer.step()
        schedule.step()
    network.eval().requires_grad_(False)

    def predict(vectors: Floats) -> Floats:
        probabilities: Floats = network(torch.from_numpy(vectors)[:, None]).softmax(-1).numpy()
        return probabilities[:, 0]

    return Fitted(_graph_of(network), predict, state_size=settings.state_size)


def _rate_at(progress: float) -> float:
    """A short linear rise, then a linear fall to nothing."""
    return min(0.05 + progress / _WARM_UP_SHARE, (1 - progress) / (1 - _WARM_UP_SHARE))


def _graph_of(network: _Network) -> onnx.ModelProto:
    gru = dict(network.gru.named_parameters())
    size = network.gru.hidden_size
    constants = {
        "centre": network.centre,
        "scale": network.scale,
        "low": torch.tensor(-_MAX_DEVIATIONS),
        "high": torch.tensor(_MAX_DEVIATIONS),
        "time_axis": torch.tensor([0]),
        "gru.W": _onnx_gates(gru["weight_ih_l0"]),
        "gru.R": _onnx_gates(gru["weight_hh_l0"]),
        "gru.B": torch.hstack([_onnx_gates(gru["bias_ih_l0"]), _onnx_gates(gru["bias_hh_l0"])]),
        **{name: value for name, value in network.named_parameters() if "gru" not in name},
    }
    node = helper.make_node
    nodes = [
        node("Sub", ["features", "centre"], ["centred"]),
        node("Div", ["centred", "scale"], ["scaled"]),
        node("Clip", ["scaled", "low", "high"], ["standard"]),
        node("Gemm", ["standard", "embed.weight", "embed.bias"], ["embedded"], transB=1),
        node("Relu", ["embedded"], ["present"]),
        node("Unsqueeze", ["present", "time_axis"], ["sequence"]),
        node("Unsqueeze", ["state", "time_axis"], ["before"]),
        node(
            "GRU",
            ["sequence", "gru.W", "gru.R", "gru.B", "", "before"],
            ["", "after"],
            hidden_size=size,
            linear_before_reset=1,
        ),
        node("Squeeze", ["after", "time_axis"], ["next_state"]),
        node("Concat", ["present", "next_state"], ["both"], axis=1),
        node("Gemm", ["both", "join.weight", "join.bias"], ["joined"], transB=1),
        node("Relu", ["joined"], ["hidden"]),
        node("Gemm", ["hidden", "decide.weight", "decide.bias"], ["logits"], transB=1),
        node("Softmax", ["logits"], ["probabilities"], axis=1),
    ]
    graph = helper.make_graph(
        nodes,
        "recurrent",
        [_batch_of("features", network.embed.in_features), _batch_of("state", size)],
        [_batch_of("probabilities", len(STAGES)), _batch_of("next_state", size)],
        [numpy_helper.from_array(value.numpy(), name) for name, value in constants.items()],
    )
    return helper.make_model(
        graph, ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)]
    )


def _onnx_gates(weights: Tensor) -> Tensor:
    """Torch stacks a GRU's gates as reset, update, new; ONNX as update, reset, new."""
    reset, update, new = weights.chunk(3)
    return torch.cat([update, reset, new])[None]


def _batch_of(name: str, width: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", width])
