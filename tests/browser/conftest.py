import browser as driving
import pytest


@pytest.fixture(scope="module")
def chromium():
    with driving.chromium() as browser:
        yield browser
