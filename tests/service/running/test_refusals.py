"""What `serve` refuses before it starts anything."""

import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_site
from faultlocus.service import serve as module
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.roles import Role, ServiceOptions
from faultlocus.simulators.millbrook import DEMO_SITE
from tests.service.harness import free_port

STREAM = {"name": "one", "url": "tcp://127.0.0.1:4712", "idcode": 1}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ([{}, {}], {}, "2 site files have the name 'millbrook'"),
        ([{"streams": [STREAM, STREAM]}], {}, "2 streams have the name 'one'"),
        ([{"streams": [STREAM | {"url": "tcp://127.0.0.1"}]}], {}, r"streams\[0\].url: the device's port is missing"),
        ([{"switches": [{"element": "Line.tye", "channel": 1}]}], {}, r"switches\[0\].element: .* mean 'Line.tie'"),
        ([{}], {"roles": (Role.TRIGGER,)}, "--role needs --redis"),
        ([{}], {"roles": (Role.API, Role.API), "redis_url": "redis://127.0.0.1"}, "--role api is given twice"),
        ([{}], {"redis_url": "127.0.0.1:6379"}, "--redis: give redis://"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, changes, options, message):
    monkeypatch.setattr(module, "log_as", lambda *_: None)
    monkeypatch.setattr(module, "supervise", lambda *_: None)
    sites = [Site(**load_site(DEMO_SITE).model_dump(exclude_defaults=True) | change) for change in changes]
    with pytest.raises(InputError, match=message):
        module.serve(sites, ServiceOptions(ApiOptions(port=free_port(), data_dir=tmp_path), **options))
