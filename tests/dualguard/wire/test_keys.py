import pytest

from dualguard.errors import InputError
from dualguard.wire.keys import create_keys, load_keys


def test_the_command_makes_private_keys_and_never_replaces_them(cli, tmp_path):
    path = tmp_path / "lab.keys"
    assert cli("offboard", "keys", path).returncode == 0
    assert path.stat().st_mode & 0o777 == 0o600
    keys = load_keys(path)
    again = cli("offboard", "keys", path)
    assert again.returncode == 2 and "already exists" in again.stderr
    assert load_keys(path) == keys


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_keys_survive_a_windows_editor(tmp_path, encoding):
    path = tmp_path / "lab.keys"
    create_keys(path)
    keys = load_keys(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load_keys(path) == keys


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "Cannot read"),
        ("", "not a key file"),
        ('{"format_version": 1, "server_secret": "a", "client_secret": "b"}', "40 characters"),
        ('{"format_version": 2}', "newer"),
    ],
)
def test_a_bad_key_file_is_refused_with_the_cause(tmp_path, text, cause):
    path = tmp_path / "lab.keys"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=cause):
        load_keys(path)
