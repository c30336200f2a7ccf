"""The picture in docs/performance.md."""

from matplotlib.figure import Figure

OURS, THEIRS = "#1565d8", "#9aa7b6"


def _bars(axes, title, unit, figures):
    bars = axes.barh(
        list(figures), list(figures.values()), color=[OURS if "sgcan" in n else THEIRS for n in figures]
    )
    axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.set(title=title, xlabel=unit, xlim=(0, 1.2 * max(figures.values())))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def draw(found, file):
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    (a, b), (c, d) = figure.subplots(2, 2)
    for axes, title, name in (
        (a, "Serial to TCP", "serial_round_trip_rested"),
        (b, "Modbus TCP", "modbus_round_trip_rested"),
    ):
        _bars(
            axes,
            title,
            "median round trip after a rest, µs",
            {peer: f["median_us"] for peer, f in found[name].items()},
        )
    records = found["records_through_a_bus"]["frames_a_cpu_second"]
    costs = {"sgcan": 1e6 / records["sgcan"], "python-can": 1e6 / records["python_can"]}
    _bars(c, "Records through a virtual bus", "CPU a frame, µs", costs)
    ways = {"receive": found["socketcan"]["can_to_udp"], "send": found["socketcan"]["udp_to_can"]}
    costs = {
        f"{who.replace('_', '-')} {way}": f[f"{who}_us"]
        for way, f in ways.items()
        for who in ("sgcan", "python_can", "cannelloni")
        if f"{who}_us" in f
    }
    _bars(d, "SocketCAN, emulated", "CPU a frame, µs", costs)
    figure.savefig(file, dpi=90)
