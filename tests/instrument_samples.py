"""One made-up curve, laid out as each instrument's software saves it: name → (contents, curve's name)."""

import struct

import numpy as np

NM = np.arange(400, 721, 10)
CURVE = (0.45 - 0.4 * np.cos((NM - 400) / 40)).round(4)
POINTS = list(zip(NM.tolist(), CURVE.tolist(), strict=True))


def lines(form, gain=1):
    return "".join(form.format(nm, value * gain) + "\n" for nm, value in POINTS)


def line(form, gain=1, separator=" "):
    return lines(form, gain).strip().replace("\n", separator)


def asd(version=b"as7", kind=1, taken=0xFFFF):
    header = bytearray(version.ljust(484, b"\0"))
    struct.pack_into("<B", header, 186, kind)
    struct.pack_into("<ffB", header, 191, 400, 10, 0 if version == b"ASD" else 2)
    struct.pack_into("<H", header, 204, len(NM))
    if version == b"ASD":
        return bytes(header) + CURVE.astype("<f4").tobytes()
    white = np.linspace(2000, 30000, len(NM))
    between = struct.pack("<HddH", taken, 45000.5, 45000.6, 5) + b"panel"
    return bytes(header) + (CURVE * white).tobytes() + between + white.tobytes()


OCEAN = "Date: Mon Jun 11 14:59:44 2018\nIntegration Time (usec): 60000 (USB4F0)\nBoxcar Smoothing: 5\n"
JCAMP = "##TITLE= sample\n##JCAMP-DX= 4.24 $$ a remark\n##XUNITS= NANOMETERS\n##NPOINTS= 33\n"
SAMPLES = {
    "colord.sp": (
        "SPECT\nSPECTRAL_START_NM\t400.0\nSPECTRAL_END_NM\t720.0\nSPECTRAL_BANDS\t33\nBEGIN_DATA_FORMAT\n"
        f"{line('SPEC_{}000')}\nEND_DATA_FORMAT\nBEGIN_DATA\n{line('{1:.4f}')}\nEND_DATA\n",
        "1",
    ),
    "vista.sig": (
        "/*** Spectra Vista SIG Data ***/\nunits= Radiance, Radiance\n"
        "factors= 0.9, 0.95, 1.0 [Overlap: Remove]\ndata= \n"
        + lines("{0:.1f}  100.00  {1:.2f}  {1:.2f}", 100),
        "reflectance",
    ),
    "argyll.sp": (
        'SPECT\n\nDESCRIPTOR "a filter"\nKEYWORD "SPECTRAL_NORM"\nSPECTRAL_NORM "100.000000"\n'
        f"NUMBER_OF_FIELDS 33\nBEGIN_DATA_FORMAT\n{line('SPEC_{}')}\nEND_DATA_FORMAT\n\n"
        f"NUMBER_OF_SETS 1\nBEGIN_DATA\n{line('{1:.2f}', 100)}\nEND_DATA\n",
        "1",
    ),
    "argyll.ti3": (
        f"CTI3\nBEGIN_DATA_FORMAT\nSAMPLE_ID SAMPLE_LOC XYZ_Y\n{line('SPEC_{}')}\n"
        "END_DATA_FORMAT\nBEGIN_DATA\n"
        f'1 "A 1" 41.5\n{line("{1:.2f}", 100)} # wrapped\nEND_DATA\n'
        "CAL\nBEGIN_DATA_FORMAT\nRGB_I RGB_R\nEND_DATA_FORMAT\nBEGIN_DATA\n0 0\n1 1\nEND_DATA\n",
        "A 1",
    ),
    "x-rite.txt": (
        "CGATS.17\nBEGIN_DATA_FORMAT\nSAMPLE_ID\tSAMPLE_NAME\t" + line("SPECTRAL_NM{}", 1, "\t") + "\n"
        "END_DATA_FORMAT\nNUMBER_OF_SETS\t1\nBEGIN_DATA\n1\tdark skin\t"
        + line("{1}", 1, "\t").replace(".", ",")
        + "\nEND_DATA\n",
        "dark skin",
    ),
    "pairs.cgt": (
        f"CGATS.5\nBEGIN_DATA_FORMAT\nSAMPLE_ID {line('SPECTRAL_NM SPECTRAL_PCT')}\nEND_DATA_FORMAT\n"
        f"BEGIN_DATA\nA1 {line('{} {:.2f}', 100)}\nEND_DATA\n",
        "A1",
    ),
    "tm27.spdx": (
        '<?xml version="1.0" encoding="UTF-8"?>\n<IESTM2714 xmlns="iestm2714" version="1.0">\n<Header>'
        "<Description>warm &amp; dim</Description></Header>\n<SpectralDistribution>\n"
        "<SpectralQuantity>relative</SpectralQuantity>\n"
        + lines('<SpectralData wavelength="{}.0">{}</SpectralData>')
        + "</SpectralDistribution>\n</IESTM2714>\n",
        "warm & dim",
    ),
    "bare.spdx": (
        '<?xml version="1.0"?>\n<IESTM2714><SpectralDistribution>\n'
        + lines('<SpectralData wavelength="{}">{}</SpectralData>')
        + "</SpectralDistribution></IESTM2714>\n",
        "1",
    ),
    "sekonic.csv": (
        "Title,made up\nTcp [K],3262\nPeak Wavelength [nm],608\nPurity [%],41.5\nSSI1,---\n\n"
        + "".join(f"Spectral Data {nm}[nm],0.5\n" for nm in NM[::2])
        + "\n"
        + lines("Spectral Data {}[nm],{}")
        + "\nTM-30 Color Vector Graphic,x,y\nbin1,0.9764469,0.2157578\nbin2,0.79,0.61\n",
        "1",
    ),
    "uprtek.xls": ("Model\tX1\nMemo\nLUX\t695.1\nLambdaP\t456.0\nIRR\t2.607891\n" + lines("{}nm\t{}"), "1"),
    "avantes.ttt": (
        "Instrument: 0001" + "\0" * 40 + "\nIntegration time [ms]: 100,000\nAveraging Nr. [scans]: 9\n"
        "Wave   ;Sample   ;Dark     ;Reference;Transmittance\n[nm]   ;[counts] ;[counts] ;[counts] ;[%]\n\n"
        + lines(" {}.00; 1603.000;   -0.444; 61.444;{:.5f}", 100).replace(".", ","),
        "Transmittance",
    ),
    "padded.txt": (
        "Instrument: 0001" + "\0" * 40 + "\nWave;Transmittance\n[nm];[%]\n" + lines("{}.00;{:.2f}", 100),
        "Transmittance",
    ),
    "viewspec.txt": (
        "\nText conversion of header file a.asd\n ------\n"
        + "\0" * 30
        + "  \nThe instrument number was  18875/1\n"
        "VNIR channel 1 wavelength = 400 wavelength step = 10\nxmin = 400 xmax= 720\nHumid (%)  0.0\n\n"
        "Wavelength\ta.asd\n" + lines("{}\t {} "),
        "a.asd",
    ),
    "ocean.txt": (
        f"SpectraSuite Data File\n++++++++\n{OCEAN}Number of Pixels in Processed Spectrum: 33\n"
        ">>>>>Begin Processed Spectral Data<<<<<\n"
        + lines("{}.00\t{:.3f}", 100).replace(".", ",")
        + ">>>>>End Processed Spectral Data<<<<<\n",
        "1",
    ),
    "ocean.jaz": (
        f"Jaz Data File\n{OCEAN}>>>>>Begin Processed Spectral Data<<<<<\nW\tD\tR\tS\tP\n"
        + lines("{}.0\t1500.2\t40000.5\t9000.1\t{:.2f}", 100)
        + ">>>>>End Processed Spectral Data<<<<<\n",
        "P",
    ),
    "ocean.jdx": (
        "##TITLE= SPECTRASUITE EXPORTED SPECTRUM\n##DATA TYPE= LINK\n##BLOCKS= 2\n"
        + "".join(
            f"##TITLE= SPECTRASUITE EXPORTED SPECTRA: {name} SPECTRUM\n##XUNITS= NANOMETERS\n"
            "##YUNITS= Transmission (%)\n##YFACTOR= 1.0\n##FIRSTX= 400,00\n##NPOINTS= 33\n"
            "##XYPOINTS= (XY..XY)\n" + lines("{}.00, {:.3f}", gain).replace(".", ",") + "##END=\n"
            for name, gain in (("PROCESSED", 100), ("DARK", 2000))
        )
        + "##END=   $$end of all blocks\n",
        "PROCESSED SPECTRUM",
    ),
    "absorbance.dx": (
        f"{JCAMP}##YUNITS= ABSORBANCE\n##XYPOINTS= (XY..XY)\n"
        + "; ".join(f"{nm},{-np.log10(value):.7f}" for nm, value in POINTS)
        + "\n##END=\n",
        "sample",
    ),
    "even.jdx": (
        f"{JCAMP}##YUNITS= TRANSMITTANCE\n##YFACTOR= 1E-4\n##FIRSTX= 720\n##LASTX= 400\n"
        "##XYDATA= (X++(Y..Y))\n"
        + "".join(
            f"{NM[::-1][start]}"
            + "".join(f"{value * 1e4:+.0f}" for value in CURVE[::-1][start : start + 11])
            + "\n"
            for start in (0, 11, 22)
        )
        + "##END=\n",
        "sample",
    ),
    "camspec.txt": (
        "".join(f"{name}\n" + (line("{1}", 1, "\t") + "\t\n") * 3 for name in ("Canon 20D", "Nikon D3")),
        "Nikon D3 G",
    ),
    "field.asd": (asd(), "1"),
    "field.000": (asd(b"ASD"), "1"),
}


def contents(name):
    content = SAMPLES[name][0]
    return content if isinstance(content, bytes) else content.encode()
