"""Cut the reports' font, `ecoepi_helpers/cli/pages/math.woff2`, from Latin Modern Math.

Usage: python tools/math_font.py latinmodern-math.otf   (Debian has it in fonts-lmodern; needs brotli)

Browsers need a font with a table for mathematics to stretch brackets, and not every system has one.
"""

import sys
from pathlib import Path

from fontTools.subset import Options, Subsetter
from fontTools.ttLib import TTFont

TARGET = Path(__file__).resolve().parents[1] / "ecoepi_helpers/cli/pages/math.woff2"
RANGES = {
    "Latin and accents": [(0x20, 0xFF), (0x131, 0x131), (0x237, 0x237), (0x2C6, 0x2DD), (0x300, 0x338)],
    "Greek": [(0x391, 0x3F5), (0x1D6A8, 0x1D755)],
    "punctuation, letter-like signs and arrows": [(0x2000, 0x2195), (0x21A6, 0x21A6), (0x21C4, 0x21D5)],
    "operators": [(0x2200, 0x22F1), (0x2A7D, 0x2A7E)],
    "brackets and marks": [(0x2308, 0x230B), (0x23DC, 0x23DF), (0x25A0, 0x25CF), (0x2713, 0x27FF)],
    "bold and italic": [(0x1D400, 0x1D467)],
    "script and double-struck capitals": [(0x1D49C, 0x1D4B5), (0x1D538, 0x1D550)],
}

font = TTFont(sys.argv[1], recalcTimestamp=False)
# MathML raises a prime as a superscript, so it needs the forms that are not raised already.
primes = {code: f"{font.getBestCmap()[code]}.st" for code in (0x2032, 0x2033, 0x2034)}
for table in font["cmap"].tables:
    if table.isUnicode():
        table.cmap |= primes
subsetter = Subsetter(Options(layout_features=["dtls"], hinting=False, name_IDs=["*"], desubroutinize=True))
subsetter.populate(unicodes=[c for pairs in RANGES.values() for a, b in pairs for c in range(a, b + 1)])
subsetter.subset(font)
# The licence asks that a changed font have a name of its own.
for record in font["name"].names:
    if record.nameID in (1, 3, 4, 6, 16):
        record.string = "EcoepiMath"
font["CFF "].cff.fontNames = ["EcoepiMath"]
font.flavor = "woff2"
font.save(TARGET)
