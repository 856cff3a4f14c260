import pytest

from wordpath.text.scripts import ends_sentence


@pytest.mark.parametrize("text", ["go.", 'go?"', "(go!)", "don't.", "Lee’s.", "5.", "去。"])
def test_these_end_a_sentence(text):
    assert ends_sentence(text)


@pytest.mark.parametrize("text", ["go", "go,", "etc.,", "J.", "'J.", "p.m.", "Mrs.", "St.", "4.5"])
def test_these_do_not(text):
    assert not ends_sentence(text)
