"""What the text header of a Siemens measurement says."""

import re

import numpy as np

from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.guard import multiband
from napari_pvdamp.io.scanner.geometry import Geometry

TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_NOISE_READOUT_MICROSECONDS = 7680  # a noise line within an imaging measurement runs at 130 Hz per sample
_XA_NOISE_DWELL_MICROSECONDS = 5.0
_MAX_ECHOES = 128
_PATIENT = {"PatientName": b"tPatientName", "PatientID": b"PatientID", "PatientBirthDate": b"PatientBirthDay"}
_NUMBER = rb"\{\s*([-+.\deE]{0,40})\s*\}\s*"
_COIL_ELEMENT = re.compile(rb'\{\s*\{\s*"([^"]{0,40})"\s*\}\s*' + _NUMBER * 3 + rb"\}\s*")
_CHANNEL = re.compile(rb'asList\[(\d+)\]\.sCoilElementID\.tElement\s*=\s*"+([^"]*)"')


class Protocol:
    def __init__(self, text: bytes) -> None:
        self._text = text

    def setting(self, name: str) -> float:
        """A number from the "name = value" list, which leaves out zeros."""
        match = re.search(
            re.escape(name.encode()) + rb"[ \t]*=[ \t]*(0x[0-9a-fA-F]{1,8}|-?\d{1,9}\.?\d*(?:[eE]-\d{1,2})?)",
            self._text,
        )
        if not match:
            return 0.0
        return float(int(match[1], 16)) if match[1].startswith(b"0x") else float(match[1])

    @property
    def off_grid(self) -> str:
        trajectory = TRAJECTORIES.get(int(self.setting("sKSpace.ucTrajectory")))
        return f"its protocol says {trajectory}" if trajectory else ""

    @property
    def sequence_file(self) -> str | None:
        """The name of the Pulseq sequence. None for any other scan."""
        if not re.search(rb'(?i)tSequenceFileName[ \t]*=[ \t]*"+[^"\n]{0,200}pulseq', self._text):
            return None
        name = re.search(rb'(?i)sWipMemBlock\.tFree[ \t]*=[ \t]*"+([^"\n]{0,200})"', self._text)
        return name[1].decode(errors="replace") if name else ""

    def refuse_multiband(self) -> None:
        if (factor := int(self.setting("sSliceAcceleration.lMultiBandFactor"))) > 1:
            raise multiband(factor)

    @property
    def table_offset(self) -> list[float]:
        """The table's offset in mm: left, posterior, superior."""
        return [self.setting(f"lScanRegionPos{axis}") for axis in ("Sag", "Cor", "Tra")]

    @property
    def header(self) -> Header:
        """Pulseq's interpreter leaves times in the protocol that are not the sequence's."""
        found = {
            key: re.search(rb'"%s">\s*\{\s*"([^"\n]{1,200})"' % name, self._text)
            for key, name in _PATIENT.items()
        }
        patient = {key: match[1].decode("latin-1") for key, match in found.items() if match}
        if sex := re.search(rb'"l?PatientSex">\s*\{\s*([123])\s*\}', self._text):
            patient["PatientSex"] = "FMO"[int(sex[1]) - 1]  # as siemens_to_ismrmrd reads it
        if self.sequence_file is not None:
            return Header(patient=patient)
        echoes = range(int(np.clip(self.setting("lContrasts"), 1, _MAX_ECHOES)))
        return Header(
            self.setting("alTR[0]") / 1000,
            tuple(self.setting(f"alTE[{number}]") / 1000 for number in echoes),
            self.setting("adFlipAngleDegree[0]"),
            patient=patient,
        )

    @property
    def dwell(self) -> float:
        return self.setting("sRXSPEC.alDwellTime[0]") / 1000

    def noise_dwell(self, samples: np.ndarray, is_adjustment: bool) -> np.ndarray | float:
        if re.search(rb'syngo MR XA|tBaselineString[^\n]{0,40}"+N4_XA|"+NXVA', self._text):
            return _XA_NOISE_DWELL_MICROSECONDS
        return self.dwell if is_adjustment else _NOISE_READOUT_MICROSECONDS / samples

    def correction_factors(self, coils: int) -> np.ndarray | None:
        """Each channel's factor for the lines that were acquired at another gain.

        The factors are listed by coil element, in another order than the channels.
        """
        channels = dict(reversed(_CHANNEL.findall(self._text)))  # the first coil selection is the image's
        names = [channels.get(b"%d" % number) for number in range(coils)]
        for match in re.finditer(rb'"dRawDataCorrectionFactorIm"', self._text):
            element, factors = _COIL_ELEMENT.search(self._text, match.end(), match.end() + 2000), {}
            while element:
                factors[element[1]] = complex(float(element[3] or 0), float(element[4] or 0))
                element = _COIL_ELEMENT.match(self._text, element.end())
            if len(factors) == coils and all(factors.values()):
                return np.array(
                    [*map(factors.get, names if {*names} == {*factors} else factors)], np.complex64
                )
        return None

    def geometry(self, image: np.ndarray) -> Geometry:
        factor = re.search(
            rb'"flReadoutOSFactor">\s*\{\s*(?:<Precision>\s*\d+\s+)?(\d+\.?\d*)\s*\}', self._text
        )
        oversampling, cut = float(factor[1]) if factor else 2.0, int(image["discard_before"][0])
        samples, centre = (
            int(image["samples"][0] - image["discard_after"][0]) - cut,
            int(image["centre_sample"][0]) - cut,
        )
        full_echo = 2 * max(centre, samples - centre) if 0 < centre < samples else samples
        declared = round(self.setting("sKSpace.lBaseResolution") * oversampling)
        matrix = [declared if samples <= declared <= 2 * samples else full_echo]
        for counter, name in (("line", "lPhaseEncodingLines"), ("partition", "lPartitions")):
            span, declared = int(np.ptp(image[counter])) + 1, int(self.setting(f"sKSpace.{name}"))
            matrix.append(declared if span > 1 and declared <= 2 * span + 2 else 0)
        scales = (
            oversampling,
            1 + self.setting("sKSpace.dPhaseOversamplingForDialog"),
            1 + self.setting("sKSpace.dSliceOversamplingForDialog") if matrix[2] else 1,
        )
        lengths = [
            self.setting(f"sSliceArray.asSlice[0].{name}")
            for name in ("dReadoutFOV", "dPhaseFOV", "dThickness")
        ]
        field_of_view, kept = np.multiply(lengths, scales).tolist(), [1 / scale for scale in scales[1:]]
        side = int(self.setting("sKSpace.lBaseResolution"))
        return Geometry(
            matrix, field_of_view, oversampling, kept, lengths[2], True, (side, side) if side else None
        )
