"""Names in the code pages of many countries are read rightly, or the user is asked."""

import itertools

import pytest

from pendula.io import Question
from pendula.io.formats.code_pages import code_pages

NAMES = {
    "German": ("cp1252", "München Köln Düsseldorf Gießen Lübeck Görlitz"),
    "French": ("cp1252", "Nîmes Besançon Orléans Ardèche Rhône Châlons"),
    "Spanish": ("cp1252", "Málaga Coruña León Cádiz Logroño Ávila"),
    "Portuguese": ("cp1252", "São Paraná Maranhão Bragança Rondônia Évora"),
    "Norwegian": ("cp1252", "Tromsø Bærum Ålesund Bodø Østfold Vågå"),
    "Icelandic": ("cp1252", "Reykjavík Hafnarfjörður Þingeyjarsveit Garðabær Mýrdalur Árborg"),
    "Czech": ("cp1250", "Středočeský Plzeňský Jihočeský Ústecký Vysočina Zlínský"),
    "Polish": ("cp1250", "Łódź Białystok Gdańsk Śląskie Częstochowa Toruń"),
    "Hungarian": ("cp1250", "Győr Pécs Gödöllő Békés Hódmezővásárhely Nógrád"),
    "Romanian": ("cp1250", "Bucureşti Iaşi Constanţa Bacău Brăila Vâlcea"),
    "Turkish": ("cp1254", "İstanbul Şanlıurfa Muğla Çanakkale Düzce Ağrı"),
    "Latvian": ("cp1257", "Rīga Liepāja Šiauliai Jūrmala Cēsis Rēzekne"),
    "Lithuanian": ("cp1257", "Klaipėda Šiauliai Panevėžys Marijampolė Tauragė Švenčionys"),
    "Greek": ("cp1253", "Αττική Θεσσαλονίκη Κρήτη Ήπειρος Αχαΐα Λάρισα"),
    "Greek capitals": ("cp1253", "ΑΤΤΙΚΗ ΘΕΣΣΑΛΟΝΙΚΗ ΚΡΗΤΗ ΗΠΕΙΡΟΣ ΑΧΑΙΑ ΛΑΡΙΣΑ"),
    "Ukrainian": ("cp1251", "Київ Харків Львів Одеса Запоріжжя Суми"),
    "Russian capitals": ("cp1251", "МОСКВА ТВЕРЬ ОМСК КАЗАНЬ САМАРА УФА"),
    "Chinese": ("gbk", "北京市 上海市 广东省 浙江省 四川省 朝阳区"),
    "Taiwanese": ("big5", "臺北市 新北市 桃園市 高雄市 宜蘭縣 花蓮縣"),
    "Korean": ("cp949", "서울특별시 부산광역시 경기도 강원도 제주 대구"),
    "Japanese": ("cp932", "北海道 東京都 大阪府 さいたま市 沖縄県 札幌市"),
}


def table(names):
    return "id,name,population\n" + "".join(f"A{k},{name},{1000 + 77 * k}\n" for k, name in enumerate(names))


@pytest.mark.parametrize("language", NAMES)
@pytest.mark.parametrize("count", [3, 6])
def test_names_are_right_or_an_answer_makes_them_so(read, language, count):
    encoding, names = NAMES[language][0], tuple(NAMES[language][1].split()[:count])
    try:
        tables = read(regions=table(names).encode(encoding))
    except Question as question:
        [right] = [candidate for candidate in question.candidates if candidate.sample == names[:3]][:1]
        tables = read(regions=table(names).encode(encoding), encoding=right.arguments[0].value)
    assert tables.regions.names == names


@pytest.mark.parametrize("language", [name for name, (page, _) in NAMES.items() if page == "cp1252"])
def test_western_names_need_no_question(language):
    for names in itertools.combinations(NAMES[language][1].split(), 2):
        assert code_pages(table(names).encode("cp1252")) == ["cp1252"], names


def test_full_width_digits_are_numbers(read):
    regions = read(regions="id,name,population\n０１,北京市,１２３４５\n０２,第２区,６７８\n").regions
    assert (regions.ids, regions.names, *regions.population) == (("01", "02"), ("北京市", "第２区"), 12345, 678)
