import pytest

from wordpath import InputError
from wordpath.text.languages import ENGLISH, find_language


@pytest.mark.parametrize("given", ["de", "DE", " de ", "deu", "ger", "German", "german", "de_AT"])
def test_a_language_has_many_names(given):
    assert find_language(given)[:3] == ("de", "deu", "German")


def test_variants_groups_and_withdrawn_codes():
    assert find_language("zh-TW").variant == "tw"
    assert find_language("Mandarin")[::3] == ("cmn", "zh")
    assert find_language("jw").name == "Javanese"
    assert find_language("el").name == "Greek"
    assert find_language("eng") == find_language("en") == ENGLISH


@pytest.mark.parametrize("given", ["", "xx", "Deutsch", "de de", 7, None, "gem"])
def test_what_is_no_language_is_refused(given):
    with pytest.raises(InputError, match="ISO 639"):
        find_language(given)


def test_a_region_or_a_script_names_the_script():
    tags = "zh zh-CN zh_TW zh-HK zh-Hans-HK cmn-Hant yue yue-CN sr sr-Latn-RS de-AT"
    scripts = ["hans", "hans", "hant", "hant", "hans", "hant", "hant", "hans", "", "latn", ""]
    assert [find_language(tag).script for tag in tags.split()] == scripts
