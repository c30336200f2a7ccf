// The console's texts, looked up by their English form. The Chinese labels of profile keys come with the schema.

const CHINESE = {
  Status: "状态", Traffic: "报文", Settings: "设置", "Log out": "退出", Ports: "端口", Routes: "路由",
  Services: "服务", "Ports and routes": "端口与路由", "All ports are up": "所有端口正常",
  "Some ports are down": "部分端口故障", "The gateway does not answer": "网关无响应",
  "Reload refused": "重新加载被拒绝", Version: "版本", Uptime: "运行时间", In: "接收", Out: "发送",
  frames: "帧", bytes: "字节", "Bus load": "总线负载", Queue: "队列", Drops: "丢弃", Where: "位置",
  Reason: "原因", Count: "数量", "Nothing has been dropped.": "没有丢弃。", Clients: "客户端", Port: "端口",
  Address: "地址", Connected: "连接时长", "No clients.": "没有客户端。", "Modbus units": "Modbus 从站",
  Route: "路由", Unit: "站号", ok: "成功", exception: "异常", timeout: "超时", "bad-crc": "校验错误",
  other: "其他", stalled: "阻塞", Filter: "过滤：站号 1、功能码 3、ID 123、端口名或文本", Pause: "暂停", Resume: "继续", Clear: "清空",
  Live: "实时", Paused: "已暂停", Connecting: "连接中", Send: "发送",
  "Send a test frame": "发送测试帧", Save: "保存并应用", Import: "导入", Export: "导出",
  "Restore defaults": "恢复默认设置", Remove: "删除", Add: "添加", Name: "名称", More: "更多设置",
  Type: "类型", Mode: "转换模式", From: "起始", To: "结束", "Saved and running.": "已保存并生效。",
  "Not saved. See the fields marked below.": "未保存，请检查下面标出的字段。",
  "That name is empty or taken.": "名称为空或已存在。",
  "Read-only. To change settings here, set a password with sgcan passwd.": "只读。要在此修改设置，请用 sgcan passwd 设置密码。",
  "This goes out on the real bus or line.": "数据将发送到实际的总线或线路。",
  transparent: "透明传输", tagged: "带标志转换", modbus: "Modbus 转换", relay: "CAN 中继", raw: "串口服务器",
  "modbus-gateway": "Modbus 网关", auto: "自动", standard: "标准帧", extended: "扩展帧", none: "无", odd: "奇校验", even: "偶校验", all: "全部",
  accept: "接收范围", reject: "拒绝范围", single: "单滤波", dual: "双滤波", off: "关", serial: "串口",
  high: "高", low: "低", parity_errors: "奇偶校验错误", framing_errors: "帧错误", overruns: "溢出", breaks: "中断信号",
  gateway: "网关", console: "网页控制台", at: "AT 指令与搜索", probe: "CD 0D 查询", record: "报文记录",
  Rates: "速率", Peak: "峰值", on: "开", "The device is holding our output": "设备已通过流控制暂停接收", Remedy: "处理方法",
  "Recent drops and outages": "最近的丢弃与中断", Time: "时间", "First bytes, or error": "起始字节或错误",
  "None so far.": "暂无。", outage: "中断", "still down": "尚未恢复", since: "始于", "As text": "文本显示",
  "Show the traffic around it": "查看前后的报文", "Recorded around {}": "{} 前后的记录", "Download for Wireshark": "下载（Wireshark 格式）",
  "{} s before and after": "前后各 {} 秒", "Nothing is recorded around that time.": "该时间前后没有记录。", "The download has more": "下载的文件中还有更多",
  start: "开始", stop: "停止", reload: "重新加载", up: "已连接", state: "状态", client: "客户端", standstill: "停顿", clock: "时钟", gap: "缺失",
  "no reply for": "无应答", "no reply since then": "此后无应答",
  "Check its power, its unit number, its baud rate and parity, and wires A and B": "检查从站的电源、地址、波特率、校验位和 A、B 接线",
  "Check the bus, the power of the unit and of its box or gateway, and the line between those two": "检查总线、从站及其转换器或网关的电源，以及两者之间的线路",
  "Check the unit number and the protocol, and any gateway and line behind this address": "检查从站地址、协议，以及该地址后面的网关和线路",
  "Pick from this host": "从本机选择", Searching: "查找中", "None found": "本机未找到设备", "not set": "未设置", "e.g.": "例如",
  d: "天", h: "小时", min: "分钟", s: "秒", mark: "标记校验", space: "空格校验", kernel: "驱动控制", rts: "RTS 控制",
  "rts-cts": "RTS/CTS 硬件流控", "xon-xoff": "XON/XOFF 软件流控", refuse: "拒绝新连接", "drop-oldest": "断开最久空闲的连接",
  connect: "连接时", packet: "每包前", both: "两者", en: "English", zh: "中文", pty: "虚拟串口 (pty)", can: "CAN",
  "tcp-server": "TCP 服务器", "tcp-client": "TCP 客户端", "udp-server": "UDP 服务器", "udp-client": "UDP 客户端",
  registers: "寄存器映射", Registers: "寄存器", Entry: "条目", "Value and age": "数值与时效", read: "读", write: "写", State: "状态", "Reads refused": "被拒绝的读取",
  fresh: "有效", "never-heard": "从未收到", stale: "已过期", ambiguous: "来源不唯一", "short-frame": "帧太短", invalid: "无效值", "broken-transfer": "多帧传输中断", "too-large": "超出类型范围",
  "not-a-number": "非数值", "not-available": "不可用", error: "错误", reserved: "保留值", "never-written": "从未写入", written: "已写入",
  repeating: "周期发送中", stopped: "已停止", big: "高位在前", little: "低位在前", "Add an entry": "添加条目",
  "right-aligned": "右对齐", mqtt: "MQTT", "modbus-tcp": "Modbus TCP", rtu: "RTU", ascii: "ASCII", tcp: "TCP",
  messages: "条消息", connections: "个连接", errors: "次错误", rx: "接收", tx: "发送", drop: "丢弃", ignore: "忽略",
  "error-warning": "错误警告", "error-passive": "错误被动", "bus-off": "总线关闭", "Latest timeout": "最近一次超时",
  "The gateway has not answered since {}.": "网关自 {} 起无响应。", "What is shown is old.": "显示的内容已过时。", "Not logged out": "未能退出",
  "A port is stalled": "有端口阻塞", "A Modbus unit is silent": "有 Modbus 从站无应答", "A route or service has a fault": "有路由或服务故障",
  "Port {} is down: {}": "端口 {} 已断开：{}", "Port {} is stalled: nothing takes its output; {}": "端口 {} 阻塞，输出无人接收；{}",
  "Unit {} has not replied since {}.": "站号 {} 自 {} 起无应答。", "{} more are silent.": "另有 {} 个无应答。",
  "{} skipped, since they came too fast": "来得太快，已跳过 {} 条", "{} rows are not shown": "{} 行未显示", "{} earlier rows are not shown": "更早的 {} 行未显示",
  "{} new rows": "{} 行新报文", "{} rows came during the pause": "暂停期间收到 {} 行", "Traffic was not watched for a while": "有一段时间未能监视报文",
  Sending: "发送中", "Sent on {}": "已从 {} 发送", "Still waiting to leave {}": "仍在 {} 排队等待发出", "Not sent": "未发送",
  "It is not known whether the frame was sent.": "无法确定该帧是否已发送。",
  "Sending needs a password. Set one with sgcan passwd.": "发送需要密码。请用 sgcan passwd 设置。",
  Cancel: "取消", Confirm: "确认", Continue: "继续", Rename: "重命名", Upload: "上传", Checking: "检查中", Warning: "警告", Secrets: "密码",
  "Saved.": "已保存。", "Not saved.": "未保存。", "It may not be saved, or not be running.": "可能未保存，或尚未生效。", "Discard edits": "放弃修改",
  "Discard the edits that are not saved?": "要放弃尚未保存的修改吗？", "Your edits are back. They are not saved yet.": "已恢复您的修改，尚未保存。",
  "What will change": "将要进行的更改", "Nothing changes in the file.": "文件没有变化。", "The file does not have these secrets. Type them in.": "文件中没有以下密码，请输入。",
  "The console moves to ": "控制台的新地址是 ", "The console is off.": "控制台已关闭。",
  "The console is switched off. Only the file on the gateway can switch it on again.": "控制台将被关闭。只有修改网关上的文件才能重新打开。",
  "The file on the gateway has mistakes. Import or restore replaces it.": "网关上的文件有错误。可以导入或恢复默认设置来替换它。",
  "The console loses its password. It is then read-only, until you run sgcan passwd on the gateway.": "控制台将没有密码并变为只读，直到在网关上运行 sgcan passwd。",
  "This replaces a file that has mistakes. A masked secret keeps the value that the gateway runs with.": "将替换有错误的文件。被隐藏的密码沿用网关正在使用的值。",
  "Someone else has also changed or removed {}. Yours replaces theirs.": "他人也修改或删除了 {}，将以您的修改为准。",
  "Line {}": "第 {} 行", "The export has what is saved, and not your edits.": "导出的是已保存的内容，不含您的修改。",
  "Someone else has changed the profile": "配置已被他人修改", "Not saved. Someone else has changed the profile meanwhile.": "未保存。配置在此期间已被他人修改。",
  "Add your edits to their version? You will see what changes before it is saved.": "要把您的修改合并到对方的版本吗？保存前会显示更改。",
  Sources: "信号源", Protocol: "协议", Signals: "信号", Signal: "信号", text: "文本", publish: "JSON 发布", cyclic: "周期发送",
  "no-match": "与模板不符", "no-fix": "未定位", "no-reply": "无应答", "port-down": "端口故障", lost: "地址已丢失",
  "The last line that was dropped": "最近丢弃的行", incomplete: "行不完整", "{} has {} more. sgcan signals shows all.": "{} 还有 {} 个信号，可用 sgcan signals 查看全部。",
  "A message is not sent": "有报文未发送", "{}: {} is not sent: {}": "{}：{} 未发送：{}",
  holding: "保持寄存器", input: "输入寄存器", coils: "线圈", discrete: "离散输入",
};

const ENGLISH = {
  fresh: "ok",
  "None found": "None found on this host", Filter: "Filter: unit 1, function 3, id 123, a port, or text", Save: "Save and apply", gateway: "Gateway", console: "Web console",
  at: "AT commands and search", probe: "CD 0D probe", parity_errors: "parity errors", framing_errors: "framing errors",
};

const LABELS = {
  baudrate: "Baud rate", bitrate: "Bit rate", can_id: "CAN ID", btr: "BTR0 BTR1", rs485: "RS-485 direction",
  id_offset: "ID offset", id_length: "ID length", send_frame_id: "Send frame ID", tls: "TLS", qos: "QoS",
  ca: "CA", mac: "MAC", client_id: "Client ID", remote_baudrate: "Remote baud rate",
  frame_gap_bytes: "Frame gap (bytes)", rs485_polarity: "RS-485 RTS polarity",
  rs485_delay_before_ms: "RS-485 delay before", rs485_delay_after_ms: "RS-485 delay after", dtr: "DTR", rts: "RTS",
  dbc: "DBC file", j1939: "J1939", j1939_codes: "Heed J1939's codes", age_of: "Age of (address)", source: "Source address", destination: "Destination address",
  nmea2000: "NMEA 2000", j1939_address: "J1939 address", invalid: "Invalid raw values", request_ms: "Request every",
  map: "Register map", home_assistant: "Home Assistant", rfc2217: "RFC 2217 (virtual COM port)",
};

let chinese = false;

export function chooseLanguage(configured) {
  const language = localStorage.getItem("language") ?? (configured === "auto" ? navigator.language : configured);
  chinese = language.startsWith("zh");
  document.documentElement.lang = chinese ? "zh-CN" : "en";
  return chinese;
}

export const isChinese = () => chinese;

// Each `{}` in the text takes one of `parts`.
export function t(word, ...parts) {
  const table = chinese ? CHINESE : ENGLISH;
  return (Object.hasOwn(table, word) ? table[word] : String(word)).replaceAll("{}", () => parts.shift());
}

// A text that comes in both languages, as `key` and `key_zh`.
export const inLanguage = (texts, key) => texts?.[chinese ? `${key}_zh` : key] ?? "";

export const figure = (value) => Math.round(value).toLocaleString("en");

export const counted = (count, unit) => `${figure(count)} ${count === 1 && !chinese ? unit.slice(0, -1) : t(unit)}`;

export const clock = (time) => new Date(time * 1000).toLocaleString("sv-SE"); // As 2026-01-31 23:59:00.

// Such as "90 s" or "3 h". With `isRound`, exactly 3600 seconds is "1 h" and not "60 min".
export function duration(seconds, isRound = false) {
  const fits = ([size]) => seconds >= 2 * size || (isRound && seconds === size);
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(fits) ?? [1, "s"];
  return `${seconds < 1 && seconds ? "<1" : Math.floor(seconds / size)} ${t(unit)}`;
}

export function label({ key, zh }) {
  const [, stem, unit] = key.match(/^(.*?)(?:_(ms|s))?$/);
  const words = chinese ? zh : (LABELS[key] ?? stem[0].toUpperCase() + stem.slice(1).replaceAll("_", " "));
  return unit && !words.includes("(") ? `${words} (${unit})` : words;
}
