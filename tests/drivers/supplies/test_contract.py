import pytest
from noisebench.drivers.contract import SupplyContract
from noisebench.drivers.emulators import CATALOGUE
from noisebench.drivers.supplies import MODELS
from support.emulated import emulated_table, make_driver, some_of

ONE_OF_EACH_DIALECT = ("KA3305P", "HMP2020", "PL303QMD-P", "P4305", "SPD3303X-E", "RD6006")


class TestEveryModel(SupplyContract):
    @pytest.fixture(params=some_of(MODELS, ONE_OF_EACH_DIALECT))
    def supply(self, request):
        return make_driver(emulated_table(request.param))


def test_every_model_has_an_emulator():
    assert set(MODELS) == set(CATALOGUE)
