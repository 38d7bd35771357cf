import numpy as np
import pytest
from noisebench.analysis import InputError, as_burst


@pytest.mark.parametrize("black_level_dn", [np.nan, np.inf])
def test_a_black_level_that_is_not_finite_is_refused(black_level_dn):
    with pytest.raises(InputError, match="black level must be a finite"):
        as_burst(np.zeros((2, 4, 4)), black_level_dn=black_level_dn)
