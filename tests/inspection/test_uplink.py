"""An uplink's wrong identities are named, for each kind of user."""

import pytest

import cell
from bpic.inspection.examination import inspect_samples
from bpic.inspection.uplink.probe import UplinkProbe
from bpic.nr import Pucch, Pusch, Uplink
from bpic.signals.nr.signal import UplinkSignal

pytestmark = pytest.mark.system
BESIDE = Pusch(rnti=9, mcs_index=9, first_rb=6, rb_count=6)
DFT = {"rb_count": 4, "mcs_index": 5, "transform_precoding": True}
USERS = {
    "format 2": Pucch(format=2, rnti=700, n_id=77, rb_count=3, bits=20),
    "format 3": Pucch(format=3, rnti=700, n_id=77, second_hop_rb=4, dmrs_hopping="group"),
    "format 4": Pucch(format=4, rnti=700, n_id=77, occ_index=1, bits=8),
    "dft": Pusch(rnti=700, n_id=77, **DFT),
    "dft that hops": Pusch(rnti=700, n_id=77, dmrs_hopping="group", **DFT),
    "uci": Pusch(rnti=700, n_id=77, rb_count=4, mcs_index=5, ack_bits=2, csi1_bits=30),
    "uci alone": Pusch(rnti=700, n_id=77, rb_count=2, mcs_index=5, csi1_bits=30, has_data=False),
}


def findings(sent, described):
    y, _ = cell.on_the_air(Uplink(sent, 12), cell.standing(14, 3))
    return inspect_samples(y.astype("complex64"), UplinkProbe(UplinkSignal(Uplink(described, 12), 4), 4)).findings


@pytest.mark.parametrize("others", [[], [BESIDE]], ids=["alone", "beside another"])
@pytest.mark.parametrize("name, wrong", [("rnti", 5), ("n_id", 500)])
@pytest.mark.parametrize("kind", USERS)
def test_a_wrong_value_is_named(kind, name, wrong, others):
    user = USERS[kind]
    (finding,) = findings([user, *others], [user.changed(**{name: wrong}), *others])
    assert finding.code == "wrong-format" and f" {name} = {getattr(user, name)}," in finding.text


@pytest.mark.parametrize("kind", ["format 2", "format 4", "dft"])
def test_no_identity_is_made_up_for_a_silent_user(kind):
    assert [each.code for each in findings([BESIDE], [USERS[kind], BESIDE])] == ["silent-user"]
