import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultlocus.protocols.text import decode_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", UNICODE)
def test_unicode_is_read_with_or_without_a_mark(encoding):
    assert decode_text("Süd 母线,1\r\n2,3\r4\n".encode(encoding)) == "Süd 母线,1\n2,3\n4\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Subestación Cañón,Ángulo [°],Größe,ação", "cp1252"),
        ("VA [°]", "cp1252"),
        ("café", "cp1252"),
        ("1,220kV母线电压_Ua,A,线路", "gbk"),
        ("1,Напряжение фазы A,Подстанция Южная", "cp1251"),
        ("Подстанция Южная,VA линия", "cp866"),
        ("1,VA,,,кВ,0.3", "cp1251"),
        ("1,IA,,,А,0.3", "cp1251"),
        ("1,VA,,,кВ,0.3", "cp866"),
        ("1,母線電圧,変電所のデータ", "cp932"),
        ("1,變電所電壓,線路電流", "cp950"),
    ],
)
def test_code_pages_are_told_apart(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_a_stray_byte_does_not_spoil_unicode():
    assert decode_text("Cañón ".encode() + b"\xff") == "Cañón \ufffd"


def test_a_given_encoding_settles_it():
    assert decode_text("Łódź".encode("cp1250"), "cp1250") == "Łódź"


@given(st.binary(max_size=200))
def test_any_bytes_give_text_with_plain_line_ends(raw):
    assert "\r" not in decode_text(raw)
