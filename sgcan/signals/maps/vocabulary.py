"""The words of vendors' sheets. Case, spaces and punctuation do not count. To know more, add them here."""

# The columns of a map of ours, as `sgcan map` prints them, and the translations that count as ours too.
OUR_COLUMNS = {
    "name": "名称",
    "table": "tabelle 寄存器类型",
    "address": "adresse 地址",
    "type": "typ 数据类型",
    "scale": "倍率",
    "unit": "einheit 单位",
    **dict.fromkeys(("divisor", "offset", "bit", "word_order", "byte_order", "access"), ""),
    "min": "minimum",
    "max": "maximum",
    "value": "wert 数值",
    **dict.fromkeys(("invalid", "slave", "base"), ""),
}

# The headings for each role of a column, with the likeliest first. If one stands twice, its cells decide.
HEADINGS = {
    "address": "address addr adresse register reg register-address reg-address reg-addr modbus-address "
    "start-address starting-address modbus-register register-number register-no reg-no decimal-address dec "
    "dirección indirizzo адрес 地址 寄存器地址 起始地址 寄存器 modbus地址 十进制地址 address-hex addr-hex "
    "hex-address hex 十六进制地址",
    "type": "type data-type value-type format data-format size-of-variable size register-type typ datentyp "
    "tipo тип 类型 数据类型 数据格式 格式 解析码",
    "table": "table register-type reg-type modbus-type object-type type area tabelle 表 寄存器类型 数据区 "
    "类型 function function-code fc func read-function modbus-function funktionscode 功能码 读功能码",
    "scale": "multiply-by 乘系数 乘数",
    "divisor": "divisor divider division-factor divide-by teiler 除数 除系数",
    "offset": "加系数",
    "exponent": "",
    "decimals": "",
    "unit": "unit units uom engineering-unit engineering-units dbus-unit einheit unité unidad 单位",
    "bit": "bit bit-offset bit-number bit-no bit-position bit-index start-bit bits 位 位偏移 位号",
    "length": "length len size quantity count registers words bytes bits number-of-registers "
    "no-of-registers register-count data-length länge anzahl 长度 数据长度 寄存器个数 寄存器数量 字节数 "
    "个数",
    "word_order": "word-order 字序",
    "byte_order": "byte-order endian endianness 字节序 大小端",
    "access": "access read-write r/w writable writeable write attribute permission mode type zugriff 读写 "
    "读写属性 属性 权限 类型",
    "read_only": "read-only 只读",
    "min": "min minimum min-value minimum-value low-limit lower-limit 最小值 下限 下限值",
    "max": "max maximum max-value maximum-value high-limit upper-limit 最大值 上限 上限值",
    "range": "range value-range setting-range valid-range limits einstellbereich 设置范围 "
    "values data-range wertebereich 范围 取值范围 数据范围",
    "value": "value expected expected-value wert 值 数值 初始值",
    "invalid": "invalid invalid-value nan-value 无效值",
    "slave": "slave slave-id slave-address unit-id device-id 从机地址 从站地址 站号",
    "formula": "formula formel invert inverted 公式 是否反转 取反",
    "name": "name signal-name point-name register-name parameter-name documented-name variable-name "
    "tag-name title parameter signal variable tag label item register bezeichnung nom nombre nome "
    "наименование 名称 名字 变量名 参数名称 测点名称 信号名称 寄存器名称 数据名称 点位名称 参数 数据项 "
    "description beschreibung désignation descripción descrizione 描述 含义 内容 定义 说明 function",
}
FUNCTION_CODES = r"func|funk|^fc|功能|^table$"  # Under such a heading, a bare number is a function code.
# A vendor's "Scale 10" often means that the register is ten times the value. "Scale 0.1" can only multiply.
MULTIPLIES_IF_SMALL = r"scale|multiplier|resolution|倍率|分辨率"
# Headings that may change a value, with the roles that each may have. The first pattern that fits holds.
DOUBTFUL = {
    r"decimal|precision|nachkomma|小数|精度": ("decimals", "scale"),
    r"scal|skal|fa[ck]tor|^sf$|gain|multipl|divi[sd]|\bresolution|auflösung|\bratio\b|coeff|expon|conversion"
    r"|系数|倍|比例|变比|增益|分辨率|因子|缩放": ("scale", "divisor"),
    r"offset|bias|versatz|偏移|偏置": ("offset",),
    r"endian|swap|(byte|word).?order": ("byte_order",),
    r"\bsign(ed)?\b|format|符号|格式": ("type",),
}
# A scale or an offset within other text, such as x0.1, V/10, (0.1), 10^-2, 放大10倍 and "offset -40".
SCALE_IN_TEXT = (
    r"((?<![a-wyz0-9])x|[×*/÷]|divided? by) ?(10+|0[.,]0*1)(?![0-9/a-z]|[.,]\d)|\(0[.,]0*1|10\^|10+ ?倍"
    r"|(offset|偏移量?)\W{0,3}[1-9]|\(-\d+\)"
)
# These headings are doubtful only if no other column gives the type.
LIKE_A_TYPE = r"typ|size|类型|解析"

TABLES = {
    "coils": "coil coil-status 0x modbus-coil 线圈 线圈状态",
    "discrete": "discrete-input discrete-inputs input-status di 1x modbus-discrete-input 离散输入 离散量输入",
    "holding": "holding-register holding-registers hr 4x modbus-holding-register 保持寄存器",
    "input": "input-register input-registers ir 3x modbus-input-register 输入寄存器",
}
TABLE_IN_A_TITLE = (
    r"(holding|input ?registers?|discrete|coil|保持寄存器|输入寄存器|离散输入|线圈)"
    r"|(?:\bfc|function(?: codes?)?|功能码)\W{0,3}((?:0x)?\d\d?)"
)
ACCESS = {
    "r": "ro read read-only lesen no false 只读 读 否",
    "rw": "wr read-write read-and-write lesen-schreiben yes true 读写 可读写 可读可写 是",
    "w": "wo write write-only schreiben 只写 写",
}
# Beside the names in wire/modbus/type_names.py, and those that are made of TYPE_PARTS.
TYPES = {
    "int8": "sint signed-char 0x11",
    "uint8": "byte usint unsigned-char uchar 字节 0x10",
    "int16": "signed-short 短整型 有符号短整型 0x21",
    "uint16": "unsigned-short bitfield16 bitmap16 enum16 16bit-flags acc16 无符号短整型 字 0x20",
    "int32": "long signed-long 长整型 有符号长整型 0x41",
    "uint32": "ulong unsigned-long bitfield32 bitmap32 enum32 32bit-flags acc32 无符号长整型 双字 0x40",
    "int64": "0x61",
    "uint64": "acc64 0x60",
    "float32": "单精度 单精度浮点 单精度浮点数 0x42",
    "float64": "双精度 双精度浮点 双精度浮点数 0x62",
    "text": "char utf8 字符串",
    "hex": "rawhex",
    "bit": "coil 1bit 位 布尔 布尔型 开关量",
}
# The parts of names such as INT16U, "unsigned 32-bit integer" and 16位无符号整数.
TYPE_PARTS = (
    r"ieee(?:754)?|(?P<float>float(?:ing)?(?:point)?|real|浮点[数型]?|f)|(?P<unsigned>unsigned|无符号|u)"
    r"|(?P<signed>signed|有符号|s|int(?:eger)?|i)|(?P<size>8|16|32|64)|bits?|位|整[数型形]|t$"
)
# The endings of names such as uint16be and floatsw.
ORDER_ENDINGS = {"ABCD": "be", "DCBA": "le", "CDAB": "sw swap swapped", "BADC": "sb"}

NOTHING = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "/", "n/a", "na", "none", "无")  # In a cell.
RESERVED = r"(reserved?|reserviert|not used|unused|保留|预留|备用)\W*\d*"  # As a row's name.
