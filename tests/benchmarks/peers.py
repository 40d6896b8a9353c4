"""`rrc.auto` against tscount and hhh4, one step ahead on the last quarter of 13 real series."""

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.reference import data_folder, single_series
from tests.reporting import publish


def against_peers(folder):
    """Return a row for each series, and the pooled PIT values."""
    peers = pd.read_csv(folder / "peer_scores.csv")
    best = peers.groupby(peers["file"].str.extract(r"/(.*)\.csv")[0])[["log_score", "rps"]].min()
    rows, pits = {}, []
    for name, (counts, period) in single_series(folder).items():
        n = int(0.75 * len(counts))
        scores = rrc.score(rrc.predict(rrc.auto(counts[:n], period), counts[n:]))
        log, rps = float(scores.log_score.mean()), float(scores.rps.mean())
        peer_log, peer_rps = best.loc[name]
        rows[name] = (log, peer_log, log - peer_log, rps, peer_rps, rps / peer_rps)
        pits.append(scores.pit.values)
    columns = ["log score", "best peer", "difference", "RPS", "best peer's RPS", "ratio"]
    return pd.DataFrame(rows, columns).T.rename_axis("series"), np.concatenate(pits)


if __name__ == "__main__":
    table, pit = against_peers(data_folder())
    publish(
        "accuracy.md",
        "peers",
        table,
        f"Mean difference in log score: **{table['difference'].mean():.3f}** nats. "
        f"Geometric mean RPS ratio: **{np.exp(np.log(table['ratio']).mean()):.3f}**. "
        f"Randomised PIT values inside (0.05, 0.95): **{np.mean(abs(pit - 0.5) < 0.45):.1%}**.",
    )
