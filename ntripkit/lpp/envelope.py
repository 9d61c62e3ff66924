"""The path from LPP-Message down to the corrections, with the names of everything beside it."""

from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict

from ntripkit.lpp import model
from ntripkit.lpp.bits import BitReader, BitWriter
from ntripkit.lpp.corrections import BYTE, NamesSystem, clock_layout, orbit_layout, record, wrapped
from ntripkit.lpp.errors import LppEncodeError
from ntripkit.lpp.uper import (
    BOOLEAN,
    Choice,
    Context,
    Enumerated,
    Integer,
    ListOf,
    Mapped,
    Member,
    Sequence,
    Type,
    optional,
    unsupported,
)

_BODIES = (
    *("requestCapabilities", "provideCapabilities", "requestAssistanceData", "provideAssistanceData"),
    *("requestLocationInformation", "provideLocationInformation", "abort", "error"),
    *(f"spare{number}" for number in range(7, -1, -1)),
)
_TRANSACTION = record(
    model.Transaction,
    Member("initiator", Enumerated(("location_server", "target_device"))),
    Member("number", BYTE),
    groups=[],
)
_ACKNOWLEDGEMENT = record(
    model.Acknowledgement, Member("requested", BOOLEAN), optional("sequence_number", BYTE)
)

# These two often stand before the corrections, with all their content in groups that have a length.
_COMMON_IES = Sequence(groups=[unsupported("segmentationInfo"), unsupported("periodicAssistanceData")])
_COMMON_ASSISTANCE = Sequence(
    *unsupported(
        "gnss-ReferenceTime gnss-ReferenceLocation gnss-IonosphericModel gnss-EarthOrientationParameters"
    ),
    groups=[
        unsupported(
            "gnss-RTK-ReferenceStationInfo gnss-RTK-CommonObservationInfo gnss-RTK-AuxiliaryStationData"
        ),
        unsupported("gnss-SSR-CorrectionPoints"),
        unsupported("gnss-Integrity-ServiceParameters gnss-Integrity-ServiceAlert"),
        unsupported("gnss-los-nlos-GridPoints gnss-SSR-IOD-Update"),
    ],
)


@dataclass(frozen=True, slots=True)
class _ForOneSystem:
    inner: Type

    def read(self, bits: BitReader, context: Context) -> Any:
        return self.inner.read(bits, Context(skipped=context.skipped))

    def write(self, bits: BitWriter, value: Any, context: Context) -> None:
        self.inner.write(bits, value, Context())


class _AuxiliaryInformation:
    """Servers send it beside corrections. It has no length, so it is read only to get past it."""

    _satellite = (
        Member("svID", wrapped("satellite-id", Integer(0, 63))),
        Member(
            "signalsAvailable", Sequence(Member("ids", BYTE), groups=[[optional("more", Integer(0, 65535))]])
        ),
    )
    _gps = ListOf(Sequence(*_satellite, groups=[]), 64)
    _glonass = ListOf(Sequence(*_satellite, optional("channelNumber", Integer(-7, 13)), groups=[]), 64)

    def read(self, bits: BitReader, context: Context) -> None:
        if bits.read(1):
            bits.read(7)
            bits.read_block()
        else:
            (self._glonass if bits.read(1) else self._gps).read(bits, context)
        context.skipped.append("gnss-AuxiliaryInformation")

    def write(self, bits: BitWriter, value: Any, context: Context) -> None:
        raise LppEncodeError("it is not supported")


def _element(draft: bool) -> Type:
    element = record(
        model.SystemCorrections,
        Member("system", NamesSystem()),
        optional("sbas", wrapped("sbas-id", Enumerated(("waas", "egnos", "msas", "gagan")))),
        *unsupported(
            "gnss-TimeModels gnss-DifferentialCorrections gnss-NavigationModel gnss-RealTimeIntegrity "
            "gnss-DataBitAssistance gnss-AcquisitionAssistance gnss-Almanac gnss-UTC-Model"
        ),
        optional("gnss-AuxiliaryInformation", _AuxiliaryInformation()),
        groups=[
            unsupported("bds-DifferentialCorrections bds-GridModel"),
            [
                *unsupported(
                    "gnss-RTK-Observations glo-RTK-BiasInformation gnss-RTK-MAC-CorrectionDifferences "
                    "gnss-RTK-Residuals gnss-RTK-FKP-Gradients"
                ),
                optional("orbit", orbit_layout(draft)),
                optional("clock", clock_layout(draft)),
                *unsupported("gnss-SSR-CodeBias"),
            ],
            unsupported(
                "gnss-SSR-URA gnss-SSR-PhaseBias gnss-SSR-STEC-Correction gnss-SSR-GriddedCorrection "
                "navic-DifferentialCorrections navic-GridModel"
            ),
            unsupported("gnss-SSR-OrbitCorrectionsSet2 gnss-SSR-ClockCorrectionsSet2 gnss-SSR-URA-Set2"),
            unsupported("gnss-LOS-NLOS-GriddedIndications gnss-SSR-SatellitePCVResiduals"),
        ],
    )
    return _ForOneSystem(element)


def message_layout(draft: bool) -> Type:
    gnss = Sequence(
        optional("gnss-CommonAssistData", _COMMON_ASSISTANCE),
        optional("systems", ListOf(_element(draft), 16)),
        *unsupported("gnss-Error"),
        groups=[unsupported("gnss-PeriodicAssistData")],
    )
    assistance = Sequence(
        optional("commonIEsProvideAssistanceData", _COMMON_IES),
        optional("gnss", gnss),
        *unsupported("otdoa-ProvideAssistanceData epdu-Provide-Assistance-Data"),
        groups=[
            unsupported("sensor-ProvideAssistanceData tbs-ProvideAssistanceData wlan-ProvideAssistanceData"),
            unsupported(
                "nr-Multi-RTT-ProvideAssistanceData nr-DL-AoD-ProvideAssistanceData "
                "nr-DL-TDOA-ProvideAssistanceData"
            ),
            unsupported("bt-ProvideAssistanceData"),
        ],
    )
    release = Choice(("provideAssistanceData-r9", "spare3", "spare2", "spare1"), 0, assistance)
    body = Choice(_BODIES, 3, Choice(("c1", "criticalExtensionsFuture"), 0, release))
    message = Sequence(
        optional("transaction", _TRANSACTION),
        Member("end_transaction", BOOLEAN),
        optional("sequence_number", BYTE),
        optional("acknowledgement", _ACKNOWLEDGEMENT),
        optional("body", Choice(("c1", "messageClassExtension"), 0, body)),
    )
    return Mapped(message, _from_members, _to_members)


def _from_members(members: dict[str, Any]) -> model.Message:
    systems = members.pop("body", {}).get("gnss", {}).get("systems", [])
    return model.Message(systems=systems, **members)


def _to_members(message: model.Message) -> dict[str, Any]:
    return asdict(message) | {"body": {"gnss": {"systems": message.systems}} if message.systems else None}
