# ruff: noqa: E501
"""The words for the commonest signs, in each language whose numbers can be spoken."""

from wordpath.text.verbalize.tables import SIGNS

_COLUMNS = "%", "\N{DEGREE SIGN}", "\N{EURO SIGN}", "$", "\N{POUND SIGN}"
# Slashes divide the forms for one, for many, and in Slavic languages for two to four. A word
# follows its number, unless {} shows the number's place.
_WORDS = {
    "am": "በመቶ, ዲግሪ, ዩሮ, ዶላር, ፓውንድ",
    "ar": "بالمئة, درجة, يورو, دولار, جنيه",
    "az": "faiz, dərəcə, avro, dollar, funt",
    "be": "працэнт/працэнтаў/працэнты, градус/градусаў/градусы, еўра, долар/долараў/долары, фунтаў",
    "bn": "শতাংশ, ডিগ্রি, ইউরো, ডলার, পাউন্ড",
    "ca": "per cent, grau/graus, euro/euros, dòlar/dòlars, lliura/lliures",
    "cs": "procento/procent/procenta, stupeň/stupňů/stupně, euro/eur/eura, dolar/dolarů/dolary, liber",
    "cy": "y cant, gradd, ewro, doler, punt",
    "da": "procent, grad/grader, euro, dollar, pund",
    "de": "prozent, grad, euro, dollar, pfund",
    "es": "por ciento, grado/grados, euro/euros, dólar/dólares, libra/libras",
    "fa": "درصد, درجه, یورو, دلار, پوند",
    "fi": "prosentti/prosenttia, aste/astetta, euro/euroa, dollari/dollaria, punta/puntaa",
    "fr": "pour cent, degré/degrés, euro/euros, dollar/dollars, livre/livres",
    "he": "אחוז, מעלות, יורו, דולר, פאונד",
    "hu": "százalék, fok, euró, dollár, font",
    "id": "persen, derajat, euro, dolar, pound",
    "is": "prósent, gráða/gráður, evra/evrur, dalur/dalir, pund",
    "it": "per cento, grado/gradi, euro, dollaro/dollari, sterlina/sterline",
    "ja": "パーセント, 度, ユーロ, ドル, ポンド",
    "kn": "ಶೇಕಡಾ {}, ಡಿಗ್ರಿ, ಯೂರೋ, ಡಾಲರ್, ಪೌಂಡ್",
    "ko": "퍼센트, 도, 유로, 달러, 파운드",
    "lt": "procentas/procentų, laipsnis/laipsnių, euras/eurų, doleris/dolerių, svaras/svarų",
    "lv": "procents/procenti, grāds/grādi, eiro, dolārs/dolāri, mārciņa/mārciņas",
    "nl": "procent, graad/graden, euro, dollar, pond",
    "no": "prosent, grad/grader, euro, dollar, pund",
    "pl": "procent, stopień/stopni/stopnie, euro, dolar/dolarów/dolary, funt/funtów/funty",
    "pt": "por cento, grau/graus, euro/euros, dólar/dólares, libra/libras",
    "ro": "la sută, grad/grade, euro, dolar/dolari, liră/lire",
    "ru": "процент/процентов/процента, градус/градусов/градуса, евро, доллар/долларов/доллара, фунтов",
    "sk": "percento/percent/percentá, stupeň/stupňov/stupne, euro/eur/eurá, dolár/dolárov, libier",
    "sl": "odstotek/odstotkov, stopinja/stopinj, evro/evrov, dolar/dolarjev, funt/funtov",
    "sr": "posto, stepen/stepeni/stepena, evro/evra, dolar/dolara, funta/funti/funte",
    "sv": "procent, grad/grader, euro, dollar, pund",
    "te": "శాతం, డిగ్రీలు, యూరోలు, డాలర్లు, పౌండ్లు",
    "tg": "фоиз, дараҷа, евро, доллар, фунт",
    "th": "เปอร์เซ็นต์, องศา, ยูโร, ดอลลาร์, ปอนด์",
    "tr": "yüzde {}, derece, euro, dolar, sterlin",
    "uk": "відсоток/відсотків/відсотки, градус/градусів/градуси, євро, долар/доларів/долари, фунтів",
    "vi": "phần trăm, độ, euro, đô la, bảng",
    "zh": "百分之{}, 度, 欧元, 美元, 英镑",
}
_BY_LAST_DIGIT = ("be", "ru", "sr", "uk", "pl")  # In these, 22 takes the same form as 2.


def with_sign(said: str, count: int | None, sign: str, code: str) -> str:
    """Add a sign's word to a spoken number, whose value is `count` if it is whole.

    A sign that the table lacks gets its English name.
    """
    own = dict(zip(_COLUMNS, _WORDS[code].split(", "), strict=True)) if code in _WORDS else {}
    forms = own.get(sign, SIGNS[sign][0]).split("/")
    if count and code in _BY_LAST_DIGIT and count % 100 // 10 != 1:
        count = 0 if code == "pl" and count > 1 and count % 10 == 1 else count % 10
    word = forms[0] if count == 1 else forms[-1] if count in (2, 3, 4) else forms[:2][-1]
    return word.format(said) if "{}" in word else f"{said} {word}"
