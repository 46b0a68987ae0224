"""The simulator of the paper's model."""

import numpy as np
import pytest

from edgetide.core.graph.transition import Transition
from edgetide.core.simulation import latent


def test_the_dot_product_simulator_has_the_rates_of_its_definition():
    rng = np.random.default_rng(0)
    edges = [frame.edges for frame in latent.frames(latent.DotProduct(200, rng), 20, {}, rng)]
    alpha, beta, pairs = 0.4 * 3 * 0.275**2, 0.4 * 3 * 0.25**2, 200 * 199 / 2
    assert np.mean(list(map(len, edges))) / pairs == pytest.approx(alpha / (alpha + beta), rel=0.02)
    formed = [len(Transition.between(edges[t], edges[t + 1]).formation) for t in range(19)]
    assert np.mean(formed) / pairs == pytest.approx(alpha * beta / (alpha + beta), rel=0.03)
