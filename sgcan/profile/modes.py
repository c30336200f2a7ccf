"""Every mode, by its name in a profile."""

from sgcan.profile.routes import (
    FramesSettings,
    ModbusGatewaySettings,
    ModbusSettings,
    ModbusTcpSettings,
    RawSettings,
    RelaySettings,
    RouteSettings,
    TaggedSettings,
    TransparentSettings,
)
from sgcan.profile.signal_routes import CyclicSettings, PublishSettings, RegistersSettings
from sgcan.wire import words

MODES: dict[str, type[RouteSettings]] = {
    "transparent": TransparentSettings,
    "tagged": TaggedSettings,
    "modbus": ModbusSettings,
    "modbus-tcp": ModbusTcpSettings,
    "modbus-gateway": ModbusGatewaySettings,
    "registers": RegistersSettings,
    "publish": PublishSettings,
    "cyclic": CyclicSettings,
    "frames": FramesSettings,
    "raw": RawSettings,
    "relay": RelaySettings,
}
read_mode = words.choice(
    dict.fromkeys(MODES, "")
    | {
        "transparent": "透明传输 透明转换 透传",
        "tagged": "带标志转换 带标识转换 透明带标识转换",
        "modbus": "modbus转换 modbus-rtu",
        "modbus-gateway": "modbus网关",
        "registers": "寄存器映射",
        "relay": "中继",
    }
)
