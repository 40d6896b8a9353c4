"""A sum of trees as three arrays. LightGBM grows it; saving and using it need only NumPy."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rrc_models.support import Floats, Mask
from rrc_models.support.extras import MissingExtra

Table = NDArray[np.float32]  # (feature, case)
Gradients = Callable[[Floats], tuple[Floats, Floats]]  # a loss' first two, at the sums so far

_DEPTH = 5
_LEAVES = 2**_DEPTH
_TYPES = {"feature": "<u2", "threshold": "<f4", "value": "<f4"}
_SETTINGS = {
    "max_depth": _DEPTH,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.6,
    "max_bin": 63,
    "max_delta_step": 1.5,  # in logs: Newton's step overshoots where a count is far above its mean
    "use_missing": False,
    "feature_pre_filter": False,
    # One thread and one order of sums, so that the trees depend on the seed alone.
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "verbose": -1,
}


def _leaves(above: Mask) -> NDArray[np.uint8]:
    """Return each case's leaf from the answers (node, case) of all nodes.

    Picking among them by logic is several times as fast as following each case down the tree.
    """
    turns: list[Mask] = []
    leaf = np.zeros(above.shape[1], np.uint8)
    for depth in range(_DEPTH):
        answers = above[2**depth - 1 : 2 ** (depth + 1) - 1]
        for turn in turns:
            left, right = answers[: len(answers) // 2], answers[len(answers) // 2 :]
            answers = left ^ (turn & (left ^ right))
        turns.append(answers[0])
        leaf += leaf + answers[0]
    return leaf


@dataclass(frozen=True)
class Forest:
    """Full binary trees, a row each. A case above node i's threshold goes on to node 2i + 2, and
    any other to 2i + 1."""

    feature: NDArray[np.uint16]
    threshold: NDArray[np.float32]
    value: NDArray[np.float32]  # of the leaves

    def __call__(self, table: Table) -> Floats:
        """Return the sum of the trees for each case."""
        sums = np.zeros(table.shape[1])
        for feature, threshold, value in zip(self.feature, self.threshold, self.value, strict=True):
            sums += value.take(_leaves(table[feature] > threshold[:, None]))
        return sums

    def to_texts(self) -> dict[str, str]:
        arrays = {name: getattr(self, name).astype(kind) for name, kind in _TYPES.items()}
        return {name: base64.b64encode(x.tobytes()).decode() for name, x in arrays.items()}

    @classmethod
    def from_texts(cls, texts: dict[str, str]) -> Self:
        """Undo `to_texts`. Damage gives a `ValueError` or a `KeyError`."""
        found = (np.frombuffer(base64.b64decode(texts[x]), kind) for x, kind in _TYPES.items())
        feature, threshold, value = found
        nodes = (len(value) // _LEAVES, _LEAVES - 1)
        return cls(feature.reshape(nodes), threshold.reshape(nodes), value.reshape(-1, _LEAVES))

    @classmethod
    def from_lightgbm(cls, booster: Any) -> Self:
        """Fill up its trees: all leaves below one that ends early have its value."""
        trees = booster.dump_model()["tree_info"]
        feature = np.zeros((max(len(trees), 1), _LEAVES - 1), np.uint16)
        threshold, value = np.zeros(feature.shape), np.zeros((len(feature), _LEAVES), np.float32)
        for t, tree in enumerate(trees):
            nodes = [tree["tree_structure"]]
            for i in range(_LEAVES - 1):
                node = nodes[i]
                feature[t, i], threshold[t, i] = (
                    node.get("split_feature", 0),
                    node.get("threshold", 0),
                )
                nodes += [node.get("left_child", node), node.get("right_child", node)]
            value[t] = [node["leaf_value"] for node in nodes[-_LEAVES:]]
        # Rounded down, a threshold parts single-precision numbers just as it did.
        single = threshold.clip(max=np.finfo(np.float32).max).astype(np.float32)
        below = np.nextafter(single, np.float32(-np.inf))
        return cls(feature, np.where(single > threshold, below, single), value)


def grow(table: Table, gradients: Gradients, trees: int, seed: int, **settings: float) -> Forest:
    """Return the trees that Newton's steps on a loss give, from sums of 0."""
    try:
        import lightgbm
    except OSError as error:  # Its wheels count on the system for this library.
        raise MissingExtra(
            f"LightGBM could not load ({error}). Install the OpenMP runtime: libgomp1 on Debian, "
            "or libomp from Homebrew."
        ) from error

    options: dict[str, Any] = _SETTINGS | settings | {"seed": seed % 2**31}
    cases = lightgbm.Dataset(table.T, np.zeros(table.shape[1]), params=options)
    options |= {"objective": lambda sums, _: gradients(sums)}
    return Forest.from_lightgbm(lightgbm.train(options, cases, trees, keep_training_booster=True))
