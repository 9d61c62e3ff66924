"""What a run has shown."""

from dataclasses import dataclass

from ntripkit.bench.checking import Durations

_BUSY_LOAD_PERCENT = 70


def quantiles_ms(durations: Durations) -> dict[str, float | None]:
    shares = {"median": 0.5, "p99": 0.99, "max": 1.0}
    return {name: durations.quantile_ms(share) for name, share in shares.items()}


@dataclass(frozen=True, slots=True)
class Report:
    """Its fields are the names in `--json`."""

    bases: int
    rovers: int
    connected_bases: int
    connected_rovers: int
    duration_s: float
    due_epochs: int
    delivered_epochs: int
    partial_epochs: int
    wrong_frames: int
    junk_bytes: int
    disconnects: int
    failed_logins: dict[str, int]
    latency_ms: dict[str, float | None]
    login_ms: dict[str, float | None]
    caster_cpu_percent: float | None
    caster_memory_bytes: int | None
    load_cpu_percent: float

    @property
    def passed(self) -> bool:
        is_clean = not (self.wrong_frames or self.junk_bytes or self.partial_epochs)
        return is_clean and self.delivered_epochs == self.due_epochs > 0

    def text(self) -> str:
        # Rounded down, so that only all is 100%.
        percent = 100_000 * self.delivered_epochs // max(self.due_epochs, 1) / 1000
        rows = [
            ("Bases", f"{self.connected_bases:,} of {self.bases:,} connected"),
            ("Rovers", f"{self.connected_rovers:,} of {self.rovers:,} connected"),
            (
                "Delivery",
                f"{percent:g}%: {self.delivered_epochs:,} of {self.due_epochs:,} epochs "
                f"in {self.duration_s:g} s, {self.disconnects:,} disconnects",
            ),
            (
                "Errors",
                f"{self.wrong_frames:,} wrong frames, {self.partial_epochs:,} partial epochs, "
                f"{self.junk_bytes:,} junk bytes",
            ),
            ("Latency", _spread(self.latency_ms)),
            ("Login", _spread(self.login_ms)),
            *(("Failed", f"{count:,} × {reason}") for reason, count in self.failed_logins.items()),
        ]
        if self.caster_cpu_percent is not None and self.caster_memory_bytes is not None:
            memory = f"{self.caster_memory_bytes / 2**20:.0f} MiB"
            rows.append(("Caster", f"{self.caster_cpu_percent:g}% of a core, {memory}"))
        caveat = ", so much of the latency is its own" * (self.load_cpu_percent > _BUSY_LOAD_PERCENT)
        rows.append(("This load", f"{self.load_cpu_percent:g}% of a core{caveat}"))
        return "\n".join(f"{label:<11}{text}" for label, text in rows)


def _spread(quantiles: dict[str, float | None]) -> str:
    known = [f"{name} {value:g} ms" for name, value in quantiles.items() if value is not None]
    return ", ".join(known) or "unknown"
