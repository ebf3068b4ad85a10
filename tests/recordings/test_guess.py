import pytest

from faultlocus.errors import InputError
from faultlocus.protocols.recording import Signal
from faultlocus.recordings.guess import guess_channels
from faultlocus.recordings.plain_site import plain_site
from tests.recordings.samples import drifting, opened, phasor_csv, save


def signals(names, **stated):
    return [Signal("S", number, name, **stated) for number, name in enumerate(names.split(","), start=1)]


def summary(guesses):
    return [f"{guess.quantity} {''.join(guess.signals)} {guess.label}" for guess in guesses]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("IC,VA,IB,VB,IA,VC,IN,VAB", ["voltage ABC VA, VB, VC", "current ABC IA, IB, IC"]),
        ("V1LPM,VALPM,VBLPM,VCLPM", ["voltage pos V1LPM", "voltage ABC VALPM, VBLPM, VCLPM"]),
        ("UL1,UL2,UL3,IL1,IL2,IL3", ["voltage ABC UL1, UL2, UL3", "current ABC IL1, IL2, IL3"]),
        ("C1,C2,C3,L1,L2,L3", ["current ABC C1, C2, C3", "voltage ABC L1, L2, L3"]),
        ("V0,V1,V2,I1", ["voltage pos V1", "current pos I1"]),
        ("Vr,Vy,Vb,Ir,Is,It", ["voltage ABC Vr, Vy, Vb", "current ABC Ir, Is, It"]),
        (
            "Phase A Current,Phase B Current,Phase C Current",
            ["current ABC Phase A Current, Phase B Current, Phase C Current"],
        ),
        ("Line1_I+,Line2_I+,Line3_I+", [f"current pos Line{n}_I+" for n in (1, 2, 3)]),
        ("VB,IB", ["voltage B VB", "current B IB"]),
        ("VAB,VBC,VCA,3I0,Frequency,Power", ["voltage ABBCCA VAB, VBC, VCA", "current residual 3I0"]),
        ("uL12,uL23,3U0", ["voltage ABBCresidual uL12, uL23, 3U0"]),
        ("U L1-L2,U L2-L3,Usync", ["voltage ABBC U L1-L2, U L2-L3"]),
        ("VA,VB,VC,VAB,VBC,VCA,VN", ["voltage ABC VA, VB, VC"]),
        ("VRY,VYB,Voltage C-A", ["voltage ABBCCA VRY, VYB, Voltage C-A"]),
        (
            "F1-IA,F2-IB,F3-IC,CH4 UL1,CH5 UL2,CH6 UL3",
            ["current ABC F1-IA, F2-IB, F3-IC", "voltage ABC CH4 UL1, CH5 UL2, CH6 UL3"],
        ),
        ("North IA,South IB,West IC", ["current A North IA", "current B South IB", "current C West IC"]),
        ("VA_B,VB_B,VC_B", ["voltage ABC VA_B, VB_B, VC_B"]),
        ("Ток фазы А,Ток фазы В,Ток фазы С", ["current ABC Ток фазы А, Ток фазы В, Ток фазы С"]),
        ("VAB,Uo,Io", ["voltage residual Uo", "current residual Io"]),
    ],
)
def test_channels_are_grouped_by_their_names_without_doubt(names, expected):
    guesses = guess_channels(signals(names))
    assert summary(guesses) == expected
    assert not any(guess.doubts for guess in guesses)


def test_stated_types_and_phases_serve_where_names_say_nothing():
    offered = [Signal("S", number, "ch", "current", phase) for number, phase in enumerate("NABC", start=1)]
    (guess,) = guess_channels(offered)
    assert guess.measurement("bus", "Line.x", offered).channels == {"A": 2, "B": 3, "C": 4}


@pytest.mark.parametrize(
    ("offered", "doubt"),
    [
        (signals("Voltage"), "positive sequence"),
        (signals("red,green,violet", quantity="voltage"), "in the order A, B, C"),
        (signals("IA,IB,IC", quantity="voltage"), "named like a current"),
    ],
)
def test_a_doubtful_match_is_marked(offered, doubt):
    (guess,) = guess_channels(offered)
    assert doubt in guess.doubts[0]


def test_a_plain_recording_gets_a_site_and_one_with_two_voltages_does_not(tmp_path):
    text = phasor_csv(drifting())
    site, _ = plain_site(opened(save(tmp_path / "(bay #3).csv", text)))
    assert [(channel.source, channel.is_current) for channel in site.channels[2:4]] == [("VC", False), ("IA", True)]
    with pytest.raises(InputError, match=r"several measuring points.*faultlocus init"):
        plain_site(opened(save(tmp_path / "two.csv", text.replace(",I", ",Bus2 V"))))
