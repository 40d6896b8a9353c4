"""The tuned numbers of the nowcast. `python -m tests.benchmarks.nowcasts settings` halves and
doubles each, and shows what that costs on simulated triangles and on unscored real ones."""

from typing import NamedTuple


class Settings(NamedTuple):
    """Half-lives are in steps. An `evidence` is the number of reports at which a factor is believed
    half, and a `width` is a standard deviation on a logarithmic scale."""

    long_half_life: float = 42.0  # of the usual delays: six of each weekday
    short_half_life: float = 1.0  # of the present pace: the last two or three reports
    factor_evidence: float = 20.0  # a factor is a priori within about a quarter of 1
    cell_evidence: float = 100.0  # one weekday at one delay departs by about a tenth from that
    delay_width: float = 0.6  # delays of 5 and 9 steps speed up and slow down together
    weekday_width: float = 1.0  # and a weekend holds back nearly all delays alike
    level_gain: float = 0.3  # how far a forecast follows a change in the count before it
    error_half_life: float = 28.0  # of the past nowcasts' errors, which give the spread
    error_overlap: float = 5.0  # so many nowcasts in a row err alike, and count as one
    tail_width: float = 0.7  # of the variance, from error to error


SETTINGS = Settings()
