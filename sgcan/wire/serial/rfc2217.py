"""RFC 2217, the Telnet Com Port Control Option: the server's side of one client.

pyserial's `PortManager` parses Telnet, negotiates its options and reports the modem lines. It would also
apply a setting at once, ahead of the data sent before it, and leave several queries unanswered. So the
commands are decoded here, for the caller to carry out and answer in order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from serial import rfc2217 as telnet

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.line import LineState, ModemLines

NOTHING = telnet.IAC + telnet.NOP
_LONGEST_COMMAND = 256
_ANSWER = 100  # A server's answer has the command's number plus this.
_SIGNATURE, _BAUDRATE, _DATASIZE, _PARITY, _STOPSIZE, _CONTROL, _LINESTATE, _MODEMSTATE = range(8)
_SUSPEND, _RESUME, _LINESTATE_MASK, _MODEMSTATE_MASK, _PURGE = range(8, 13)
_FROM_LINE, _TO_LINE = 1, 2  # The bits of a purge.


class _Key(NamedTuple):
    """How a field of `LineState` is encoded: its command, its values by code, and the codes that query it."""

    name: str
    command: int
    values: dict[int, Any]
    asks: tuple[int, ...] = (0,)


_RATE = _Key("baudrate", _BAUDRATE, {})
_INBOUND_FLOW = _Key("flow_control", _CONTROL, {14: "none", 15: "xon-xoff", 16: "rts-cts"}, asks=(13, 18))
_KEYS = (
    _Key("data_bits", _DATASIZE, {5: 5, 6: 6, 7: 7, 8: 8}),
    _Key("parity", _PARITY, {1: "none", 2: "odd", 3: "even", 4: "mark", 5: "space"}),
    _Key("stop_bits", _STOPSIZE, {1: 1, 2: 2, 3: 1.5}),
    # 17 to 19 are flow control by DCD, DTR and DSR, which Linux lacks. The answer says what is in use.
    _Key("flow_control", _CONTROL, {1: "none", 2: "xon-xoff", 3: "rts-cts"}, asks=(0, 17, 19)),
    _INBOUND_FLOW,
    _Key("sends_break", _CONTROL, {5: True, 6: False}, asks=(4,)),
    _Key("dtr", _CONTROL, {8: True, 9: False}, asks=(7,)),
    _Key("rts", _CONTROL, {11: True, 12: False}, asks=(10,)),
)


class Setting(NamedTuple):
    """A command that sets a field of `LineState`, or with a `value` of None asks for it."""

    key: _Key
    value: Any


class Purge(NamedTuple):
    """A command to discard what waits."""

    code: int

    @property
    def to_line(self) -> bool:
        return bool(self.code & _TO_LINE)


Input = bytes | Setting | Purge | Drop


def escape(data: bytes) -> bytes:
    """Data for a client: FF is doubled."""
    return data.replace(telnet.IAC, telnet.IAC_DOUBLED)


def _setting(command: int, value: bytes) -> Setting | None:
    if command == _BAUDRATE and len(value) == 4:
        return Setting(_RATE, int.from_bytes(value) or None)
    for key in _KEYS if len(value) == 1 else ():
        # An unknown code for a format is refused, by answering with the value in use.
        if key.command == command and (command != _CONTROL or value[0] in (*key.values, *key.asks)):
            # Linux has one flow control for both directions.
            return Setting(key, None if key is _INBOUND_FLOW else key.values.get(value[0]))
    return None


class _ModemAsPort(NamedTuple):
    """What `PortManager` reads of a port."""

    cts: bool
    dsr: bool
    cd: bool
    ri: bool


class _Telnet(telnet.PortManager):
    """Every use of a private or undocumented member of pyserial's `PortManager`, each with its reason.

    pyproject.toml holds pyserial to the minor version that is tested. Check these before raising that bound.
    """

    serial: Any

    def __init__(
        self,
        modem: ModemLines,
        write: Callable[[bytes], None],
        on_command: Callable[[bytes], None],
        on_subnegotiation: Callable[[bytes], None],
    ) -> None:
        self.write, self._on_command, self._on_subnegotiation = write, on_command, on_subnegotiation
        port: Any = _ModemAsPort(*modem)
        connection: Any = self  # `PortManager` calls its `write`.
        super().__init__(port, connection)
        # pyserial accepts binary mode but does not offer it. Without it, a client may strip a 00 after a CR.
        options = {option.name: option for option in vars(self)["_telnet_options"]}
        ours, self._their_binary = options["we-BINARY"], options["they-BINARY"]
        ours.state = telnet.REQUESTED
        self.telnet_send_option(ours.send_yes, ours.option)

    @property
    def refuses_binary(self) -> bool:
        """Whether the client has said so. One that does not answer the offer is taken to send binary."""
        return self._their_binary.state is telnet.INACTIVE

    def _telnet_process_command(self, command: bytes) -> None:
        """pyserial would ignore an unknown command, which we count."""
        self._on_command(command)

    def _telnet_process_subnegotiation(self, suboption: bytes) -> None:
        """pyserial would set the port at once, ahead of the data that came before the command."""
        self._on_subnegotiation(suboption)

    @property
    def expects_data(self) -> bool:
        """Whether no command is half read, so that plain data can skip pyserial's loop over single bytes."""
        return self.mode == telnet.M_NORMAL and self.suboption is None

    @property
    def partial_subnegotiation(self) -> bytes:
        """pyserial lets this grow without limit."""
        return bytes(self.suboption or b"")

    def feed_byte(self, byte: bytes) -> bytes:
        """Returns the byte if it is data. pyserial would raise at an SE that ends no subnegotiation."""
        if self.mode == telnet.M_IAC_SEEN and byte == telnet.SE and self.suboption is None:
            self._on_command(byte)
            byte = telnet.NOP
        return b"".join(self.filter(byte))

    def answer(self, command: int, value: bytes) -> None:
        self.rfc2217_send_subnegotiation(bytes([command + _ANSWER]), value)

    def set_modem_lines(self, modem: ModemLines) -> None:
        self.serial = _ModemAsPort(*modem)
        self.check_modem_lines()

    def set_modem_mask(self, mask: int) -> None:
        self.modemstate_mask = mask


class Session:
    """Decodes one client's bytes, and collects the output for it, which begins with Telnet's offers."""

    def __init__(self, modem: ModemLines) -> None:
        self.is_suspended = False  # The client has asked to be sent nothing.
        self.is_garbled = False  # Its data can no longer be told from its commands.
        self._answers, self._withheld, self._data = bytearray(), bytearray(), bytearray()
        self._found: list[Input] = []
        self._is_after_cr = False
        self._telnet = _Telnet(modem, self.write, self._take_telnet_command, self._take_subnegotiation)

    def write(self, data: bytes) -> None:
        """Add raw Telnet bytes to the output."""
        self._answers += data

    def withhold(self, data: bytes) -> None:
        """Keep escaped data until `take_output`, while a client has suspended the flow."""
        self._withheld += data

    @property
    def unsent(self) -> int:
        return len(self._withheld) + len(self._answers)

    def take_output(self) -> bytes:
        output = bytes(self._withheld + self._answers)
        self._withheld.clear()
        self._answers.clear()
        return output

    def modem_changed(self, modem: ModemLines) -> None:
        self._telnet.set_modem_lines(modem)

    def answer(self, setting: Setting, line: LineState) -> None:
        """Answer with the line's real setting. If that is not what was asked for, it is a refusal."""
        key, value = setting.key, getattr(line, setting.key.name)
        codes = {known: bytes([code]) for code, known in key.values.items()}
        self._telnet.answer(key.command, value.to_bytes(4) if key is _RATE else codes[value])

    def answer_purge(self, purge: Purge) -> list[Drop]:
        """Also discards what was withheld, if the purge asks for that."""
        self._telnet.answer(_PURGE, bytes([purge.code]))
        if not (purge.code & _FROM_LINE and self._withheld):
            return []
        withheld, self._withheld = bytes(self._withheld), bytearray()
        return [Drop(Reason.PURGED, data=withheld)]

    def feed(self, data: bytes) -> list[Input]:
        """The data and the commands in these bytes, in their order."""
        at = 0
        while at < len(data) and not self.is_garbled:
            if self._telnet.expects_data and data[at] != 0xFF:
                end = found if (found := data.find(telnet.IAC, at)) >= 0 else len(data)
                self._take_data(data[at:end])
                at = end
            else:
                self._take_data(self._telnet.feed_byte(data[at : at + 1]))
                self.is_garbled = len(self._telnet.partial_subnegotiation) > _LONGEST_COMMAND
                at += 1
        if self.is_garbled:
            rest = self._telnet.partial_subnegotiation + data[at:]
            self._note(Drop.of_bytes(Reason.BAD_TELNET, rest))
        self._note()
        inputs, self._found = self._found, []
        return inputs

    def _take_data(self, data: bytes) -> None:
        """Without binary mode, Telnet sends a CR alone as CR NUL (RFC 854)."""
        if data and self._telnet.refuses_binary:
            start, self._is_after_cr = self._is_after_cr and not data[0], data.endswith(b"\r")
            data = data[start:].replace(b"\r\0", b"\r")
        self._data += data

    def _note(self, *inputs: Input) -> None:
        """Add these to the result, after the data decoded so far."""
        if self._data:
            self._found.append(bytes(self._data))
            self._data.clear()
        self._found += inputs

    def _take_telnet_command(self, command: bytes) -> None:
        if command not in (telnet.NOP, telnet.GA):
            self._note(Drop.of_bytes(Reason.BAD_TELNET, telnet.IAC + command))

    def _take_subnegotiation(self, suboption: bytes) -> None:
        is_ours = suboption[:1] == telnet.COM_PORT_OPTION and len(suboption) > 1
        if not (is_ours and self._take_command(suboption[1], suboption[2:])):
            whole = telnet.IAC + telnet.SB + suboption + telnet.IAC + telnet.SE
            self._note(Drop.of_bytes(Reason.BAD_TELNET, whole))

    def _take_command(self, command: int, value: bytes) -> bool:
        """False if it is unknown or malformed."""
        if setting := _setting(command, value):
            self._note(setting)
        elif command == _PURGE and value in (b"\1", b"\2", b"\3"):
            self._note(Purge(value[0]))
        elif command == _SIGNATURE:
            if not value:  # With a value, the client is giving its own signature.
                self._telnet.answer(command, b"sgcan")
        elif command in (_SUSPEND, _RESUME):
            self.is_suspended = command == _SUSPEND
        elif command == _MODEMSTATE:
            self._telnet.check_modem_lines(force_notification=True)
        elif command == _LINESTATE:
            self._telnet.answer(command, b"\0")
        elif command in (_LINESTATE_MASK, _MODEMSTATE_MASK) and len(value) == 1:
            if command == _MODEMSTATE_MASK:
                self._telnet.set_modem_mask(value[0])
            self._telnet.answer(command, value)
        else:
            return False
        return True
