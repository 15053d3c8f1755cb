import pytest
import QuantLib as ql
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quantlib_settings():
    """Start every test on 15 January 2025, with QuantLib's default settings."""
    ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    yield
    ql.Settings.instance().includeReferenceDateEvents = False
