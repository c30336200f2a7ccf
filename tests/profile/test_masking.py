import pytest

from sgcan.profile.masking import masked_text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ('password = "s3"  # Mine\nuser = "me"', 'password = "*"  # Mine\nuser = "me"'),
        ("m = { user = me@x, pasword = 's3', qos = 1", 'm = { user = me@x, pasword = "*", qos = 1'),
        ('Password = "s3 with no end\nqos = 1', 'Password = "*"\nqos = 1'),
        ('password = "s"3"', 'password = "*"'),
        ("password: s3 s3", 'password: "*"'),
        ('password "s3"', 'password "*"'),
        ("password ＝ “s3”", 'password ＝ "*"'),
        ('"password_hash" = """\ns3\n"""\nqos = 1', '"password_hash" = "*"\nqos = 1'),
        ('password = { text = "s3" }', 'password = { text = "*" }'),
        ('[ports.m.password]\ntext = "s3"', '[ports.m.password]\ntext = "*"'),
        ('connect = "mqtt://me:s3@host:1"', 'connect = "mqtt://me:*@host:1"'),
        ('options = { api_token = "s3" }', 'options = { api_token = "*" }'),
        ('password = { env = "NAME" }\nkeyword = "k"', 'password = { env = "NAME" }\nkeyword = "k"'),
    ],
)
def test_a_file_with_mistakes_shows_no_secret(text, shown):
    assert masked_text(text) == shown.replace("*", "********")
