"""The few products that stand for all the sheared images of a wide Gaussian."""

import numpy as np
import pytest

from yt_hyperpot.engines.numerics.gaussian_sums import interval_means
from yt_hyperpot.engines.numerics.sheared_images import ShearedImages


@pytest.mark.parametrize("periods", [(1.3, 0.7), (0.1, 2.0), (3.0, 0.2)])
@pytest.mark.parametrize("derivatives", [(0, 0), (1, 0), (1, 1), (0, 2), (2, 0)])
def test_the_terms_add_up_to_the_images(periods, derivatives):
    rates, offset = np.array([4, 1.7, 0.3]), -0.37 * periods[1]
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 7))
    images = np.arange(-300, 301)[:, None]
    along_x = interval_means(x + images * periods[0], 0.04, rates, 0, derivatives=derivatives[0])
    along_y = interval_means(y + images * offset, 0.1, rates, periods[1], 0.0, derivatives[1])
    expected = (along_x * along_y).sum(axis=1) * rates[:, None] * periods[0] / np.sqrt(np.pi)

    terms = ShearedImages(np.append(rates, 0), periods, offset)
    products = terms.along_x(x, 0.04, derivatives[0]) * terms.along_y(y, 0.1, derivatives[1])
    found = np.array([products[terms.gaussian == number].sum(axis=0) for number in range(4)])
    np.testing.assert_allclose(found[:3], expected, atol=1e-12, rtol=1e-12)
    np.testing.assert_array_equal(found[3], not any(derivatives))
