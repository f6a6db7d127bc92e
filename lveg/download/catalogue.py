"""List the public corpora: where each is, whom to credit, and which of its files make each split."""

import re
from collections.abc import Callable
from typing import NamedTuple

ORIGIN = "https://raw.githubusercontent.com"
SPLITS = ("train", "dev", "test")

_ICELANDIC_TEXTS = """
    1150.firstgrammar.sci-lin 1150.homiliubok.rel-ser 1210.jartein.rel-sag 1210.thorlakur.rel-sag
    1250.sturlunga.nar-sag 1250.thetubrot.nar-sag 1260.jomsvikingar.nar-sag 1270.gragas.law-law 1275.morkin.nar-his
    1300.alexander.nar-sag 1310.grettir.nar-sag 1325.arni.nar-sag 1350.bandamennM.nar-sag 1350.finnbogi.nar-sag
    1350.marta.rel-sag 1400.gunnar.nar-sag 1400.gunnar2.nar-sag 1400.viglundur.nar-sag 1450.bandamenn.nar-sag
    1450.ectorssaga.nar-sag 1450.judit.rel-bib 1450.vilhjalmur.nar-sag 1475.aevintyri.nar-rel 1480.jarlmann.nar-sag
    1525.erasmus.nar-sag 1525.georgius.nar-rel 1540.ntacts.rel-bib 1540.ntjohn.rel-bib 1593.eintal.rel-oth
    1611.okur.rel-oth 1628.olafuregils.bio-tra 1630.gerhard.rel-oth 1650.illugi.nar-sag 1659.pislarsaga.bio-aut
    1661.indiafari.bio-tra 1675.armann.nar-fic 1675.magnus.bio-oth 1675.modars.nar-fic 1680.skalholt.nar-rel
    1720.vidalin.rel-ser 1725.biskupasogur.nar-rel 1745.klim.nar-fic 1790.fimmbraedra.nar-sag
    1791.jonsteingrims.bio-aut 1830.hellismenn.nar-sag 1835.jonasedli.sci-nat 1850.piltur.nar-fic
    1859.hugvekjur.rel-ser 1861.orrusta.nar-fic 1882.torfhildur.nar-fic 1883.voggur.nar-fic 1888.grimur.nar-fic
    1888.vordraumur.nar-fic 1902.fossar.nar-fic 1907.leysing.nar-fic 1908.ofurefli.nar-fic 1920.arin.rel-ser
    1985.margsaga.nar-fic 1985.sagan.nar-fic 2008.mamma.nar-fic 2008.ofsi.nar-sag
"""

Fetch = Callable[[str], bytes]


class PublicCorpus(NamedTuple):
    credit: str
    licence: str
    revision: str  # owner/repository/tag or commit
    suffix: str
    files: Callable[[Fetch], dict[str, list[str]]]  # of each split
    fingerprints: dict[str, str]  # of the published train and dev

    @property
    def notice(self) -> str:
        return f"{self.credit}. Licence: {self.licence}."


def _gum(fetch: Fetch) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {split: [] for split in SPLITS}
    heading = ""
    for line in fetch("splits.md").decode(errors="replace").splitlines():
        if line.startswith("#"):
            heading = line.strip("# ")
            continue
        item = re.fullmatch(r"\*\s+([\w.-]+)", line.strip())
        if heading in files and item and "reddit" not in item[1]:
            files[heading].append(f"const/{item[1]}.ptb")
    return files


def _craft(fetch: Fetch) -> dict[str, list[str]]:
    files = {}
    for split in SPLITS:
        ids = fetch(f"articles/ids/craft-ids-{split}.txt").decode(errors="replace").split()
        files[split] = [f"structural-annotation/treebank/penn/{one}.tree" for one in ids if one.isdecimal()]
    return files


def _icepahc(_: Fetch) -> dict[str, list[str]]:
    """Split IcePaHC, which has no splits of its own. Of every ten texts, the fifth is dev and the tenth is test."""
    files: dict[str, list[str]] = {split: [] for split in SPLITS}
    for number, name in enumerate(_ICELANDIC_TEXTS.split(), 1):
        files[{5: "dev", 0: "test"}.get(number % 10, "train")].append(f"finished/{name}.psd")
    return files


def _icon(_: Fetch) -> dict[str, list[str]]:
    return {split: [f"id/constituency/{split}.txt"] for split in SPLITS}


def _universal(language: str) -> Callable[[Fetch], dict[str, list[str]]]:
    return lambda _: {split: [f"{language}-ud-{split}.conllu"] for split in SPLITS}


CORPORA = {
    "gum": PublicCorpus(
        credit="GUM 11.1 without its Reddit texts (Zeldes 2017, and the annotators named in its licence)",
        licence="annotations CC BY 4.0; some texts CC BY-NC-SA",
        revision="amir-zeldes/gum/V11.1.0",
        suffix="ptb",
        files=_gum,
        fingerprints={"train": "9a108925caaef97b9c0510d9107952d5", "dev": "5038a6b30e141c63a456041cefcb4745"},
    ),
    "craft": PublicCorpus(
        credit="CRAFT, the Colorado Richly Annotated Full Text corpus",
        licence="CC BY 3.0",
        revision="UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322",
        suffix="ptb",
        files=_craft,
        fingerprints={"train": "900f695f81224a555f2561586423e94a", "dev": "e66fb5138afcb5a2bab1b8dbb61595dd"},
    ),
    "icepahc": PublicCorpus(
        credit="IcePaHC, the Icelandic Parsed Historical Corpus (Wallenberg, Ingason, Sigurðsson and Rögnvaldsson)",
        licence="CC BY 4.0",
        revision="antonkarl/icecorpus/e1a9470bd6ec0491bbe19c37cc9f33a81cd4d3c6",
        suffix="psd",
        files=_icepahc,
        fingerprints={"train": "45138a84beae449f4202bc4361780918", "dev": "9956fbd0b08acb0ff2e9ceca4ea49675"},
    ),
    "icon": PublicCorpus(
        credit="ICON, an Indonesian constituency treebank (Lim and others 2023)",
        licence="CC BY-SA 4.0",
        revision="aisingapore/seacorenlp-data/2dc73fa0bac510ede0d28855d644fcc0cbae658d",
        suffix="ptb",
        files=_icon,
        fingerprints={"train": "185ff4090720c12c6d4d8356ce419e05", "dev": "c819d86990810105979aa98799857f05"},
    ),
    "ud14-en": PublicCorpus(
        credit="Universal Dependencies 1.4 English (Silveira and others)",
        licence="CC BY-SA 4.0",
        revision="UniversalDependencies/UD_English-EWT/r1.4",
        suffix="conllu",
        files=_universal("en"),
        fingerprints={"train": "b1fc8aa26aa9ae979b539b0a65b32a90", "dev": "0e6754606b45d216d1096ac468312c00"},
    ),
    "ud14-id": PublicCorpus(
        credit="Universal Dependencies 1.4 Indonesian (McDonald, Nivre and others)",
        licence="CC BY-NC-SA 3.0",
        revision="UniversalDependencies/UD_Indonesian-GSD/r1.4",
        suffix="conllu",
        files=_universal("id"),
        fingerprints={"train": "664ef11897a0ca97d1e6ba73a6ee90b7", "dev": "8ca30fedf7b4a07707ed146e50cd385b"},
    ),
}
