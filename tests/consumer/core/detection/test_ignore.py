import ipaddress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumer.core.detection.ignore import IgnoreList
from schemas.flows import Flows

# Few different groups, so that addresses share prefixes and have runs of zeros.
IPV6 = st.lists(st.sampled_from(["0", "0", "1", "fe80", "abc"]), min_size=8, max_size=8).map(":".join)
IPV4 = st.lists(st.sampled_from(["0", "10", "127", "255"]), min_size=4, max_size=4).map(".".join)
ADDRESSES = (IPV4 | IPV6).map(ipaddress.ip_address)
NETWORKS = st.builds(
    lambda address, share: ipaddress.ip_network(
        (address, round(share * address.max_prefixlen)), strict=False
    ),
    ADDRESSES,
    st.floats(0, 1),
)


def covered(prefixes, sources, destinations):
    flows = Flows.build(
        [str(n).encode() for n in sources], [str(n).encode() for n in destinations], [0] * len(sources)
    )
    return IgnoreList(prefixes).covers(flows).tolist()


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(NETWORKS, max_size=6), st.lists(ADDRESSES, max_size=20))
def test_it_agrees_with_the_standard_library(networks, addresses):
    addresses += [network[end] for network in networks for end in (0, -1)]
    expected = [any(address in network for network in networks) for address in addresses]
    prefixes, names = list(map(str, networks)), ["host"] * len(addresses)
    assert covered(prefixes, addresses, names) == covered(prefixes, names, addresses) == expected


@pytest.mark.parametrize(
    "node",
    [
        *["", "10", "10.0.0", "10.0.0.", "10.0.0.1.2", "10.0.0.256", "10.0.0.1:443", "10..0.1", "db.example"],
        *[
            "00:15:17:2c:e5:2d",
            ":",
            ":::",
            "1::2::3",
            ":1",
            "1:",
            "12345::",
            "1:2:3:4:5:6:7:8:9",
            "1:2:3:4::5:6:7:8",
        ],
    ],
)
def test_other_nodes_are_never_covered(node):
    assert covered(["0.0.0.0/0", "::/0"], [node], ["host"]) == [False]
