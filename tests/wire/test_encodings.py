import pytest

from sgcan import ProfileError, load_profile
from sgcan.profile import shipped
from sgcan.wire import encodings
from tools.rig import SERVER, profile

ENGLISH = profile(lan=SERVER) + "# The port that the control room connects to.\n" * 20

# What chardet gets wrong in a register map or a DBC file. A profile is never read as Windows-1252.
TAKEN_FOR_WINDOWS_1252 = pytest.mark.xfail(
    strict=True, reason="chardet takes GBK with few Chinese characters among English ones for Windows-1252"
)


def load(tmp_path, raw):
    (tmp_path / "p.toml").write_bytes(raw)
    return load_profile(tmp_path / "p.toml")


@pytest.mark.parametrize("name", ["°", "Süd", "电压", "A相", "泵泵泵泵泵泵泵泵泵泵"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gbk"])
def test_a_profile_keeps_its_only_word_that_is_not_ascii(tmp_path, name, encoding):
    raw = f'{ENGLISH}gateway.name = "{name}"\n'.encode(encoding)
    assert load(tmp_path, raw).gateway.name == name


@pytest.mark.parametrize(
    "text",
    [
        *shipped.presets().values(),
        "",
        "°C",
        "Müller\n" + ENGLISH,
        ENGLISH + "电压",
        ENGLISH * 300 + "°C\n",
        "BMS registers\n" + ENGLISH,  # A bitmap begins with "BM".
        "# -*- coding: gbk -*-\n电压\n",
    ],
    ids=lambda text: len(text),
)
def test_utf_8_is_never_taken_for_a_code_page(text):
    assert encodings.decode(text.encode()).text == text


def test_dos_ends_a_file_with_ctrl_z(tmp_path):
    assert load(tmp_path, ENGLISH.encode() + b"\x1a").ports.keys() == {"lan"}


def test_a_value_in_another_code_page_is_refused_with_its_line(tmp_path):
    with pytest.raises(ProfileError, match=r"p\.toml:2: .*save it as UTF-8"):
        load(tmp_path, f'# Küche\ngateway.name = "Café 1"\n{ENGLISH}'.encode("cp1252"))


@pytest.mark.parametrize(
    "raw", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(range(256)) * 4], ids=["PNG", "bytes"]
)
def test_a_binary_file_is_refused(tmp_path, raw):
    with pytest.raises(ProfileError, match="not a text file"):
        load(tmp_path, raw)
