from concurrent.futures import ThreadPoolExecutor

import pytest
from noisebench.core.spelling import option, speaking


@pytest.mark.parametrize(
    ("interface", "name"),
    [("python", "black_level_dn="), ("command", "--black-level"), ("http", "the field 'black_level'")],
)
def test_an_option_is_named_as_its_user_writes_it_on_any_thread(interface, name):
    with speaking(interface), ThreadPoolExecutor(1) as pool:
        assert pool.submit(option, "black_level", "black_level_dn").result() == name


def test_the_interface_before_comes_back_after_an_error():
    with speaking("command"):
        with pytest.raises(KeyError), speaking("http"):
            raise KeyError
        assert option("bits") == "--bits"
    assert option("bits") == "bits="
