"""How far a predicted error can be trusted. `benchmarks/prediction.py` fits these constants, to 0.4 dB."""

from typing import NamedTuple

MAX_INJECTED = 2.5  # past this, the correction grows no further


class Signs(NamedTuple):
    """What a prediction from a sibling shows of its own reliability. All are ratios of energies."""

    injected: float  # the error that was put into the stand-in, over the predicted one
    noise: float  # one coil's, over the predicted error
    made_up: float  # what the prior had to make up near the centre of k-space, over that noise
    edge_misfit: float  # the residual at the image's edge, where one set of maps fails, over its median


class Reliability(NamedTuple):
    """The limits on those signs, and the true less the predicted NMSE that holds nine times in ten, in dB."""

    gain_db: float = 0.61  # a stand-in with nothing injected is easier than the truth by so much
    db_per_injected: float = -1.31
    least_noise: float = 0.1
    most_made_up: float = 795.0
    most_edge_misfit: float = 35.0
    from_folds: tuple[float, float] = (-1.95, 0.54)
    noise_limited: tuple[float, float] = (-1.93, 1.41)
    prior_limited: tuple[float, float] = (-3.1, 2.23)
    lower_bound: tuple[float, float] = (-3.37, 5.2)

    def correction_db(self, signs: Signs) -> float:
        """A stand-in is as hard as the truth only if as much is injected into it as the method loses."""
        return self.gain_db + self.db_per_injected * min(signs.injected, MAX_INJECTED)

    def is_prior_limited(self, signs: Signs) -> bool:
        return signs.noise < self.least_noise

    def is_lower_bound(self, signs: Signs) -> bool:
        return signs.made_up > self.most_made_up or signs.edge_misfit > self.most_edge_misfit


RELIABILITY = Reliability()
