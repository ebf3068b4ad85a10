import pytest

from faultlocus.protocols.c37118 import Endpoint, parse_url
from faultlocus.protocols.c37118.endpoint import Listening


@pytest.mark.parametrize(
    ("url", "endpoint"),
    [
        (" TCP://Pmu:4712/ ", Endpoint(True, "pmu", 4712)),
        ("tcp://[::1]:4712?commands=no", Endpoint(True, "::1", 4712, commanded=False)),
        ("udp://pmu:4713", Endpoint(False, "pmu", 4713)),
        ("udp://pmu?listen=[::]:4713", Endpoint(False, "pmu", None, Listening("::", 4713), commanded=False)),
        (
            "tcp://pmu:4712?listen=239.1.2.3:4713&interface=192.0.2.2",
            Endpoint(True, "pmu", 4712, Listening("239.1.2.3", 4713, "192.0.2.2")),
        ),
    ],
)
def test_urls(url, endpoint):
    assert parse_url(url) == endpoint


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("pmu:4712", "expected tcp://"),
        ("tcp://pmu", "port is missing"),
        ("udp://pmu", "listen="),
        ("tcp://pmu:99999", "1 to 65535"),
        ("tcp://a..b:1", "neither a name nor an address"),
        ("tcp://me:secret@pmu:4712", "no user name"),
        ("udp://239.1.2.3:4713", "the device that sends"),
        ("udp://0.0.0.0:4713", "the device that sends"),
        ("udp://pmu?lissen=0.0.0.0:1", "Did you mean 'listen'"),
        ("udp://pmu?listen=4713", "local address"),
        ("udp://pmu?listen=0.0.0.0:1&interface=192.0.2.2", "multicast group only"),
    ],
)
def test_a_wrong_url_is_told_why(url, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        parse_url(url)
    assert "secret" not in str(caught.value)
