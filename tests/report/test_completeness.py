"""The page holds all that the terminal printed for the same call."""

import re
from html import unescape

import pytest
from kinds import KINDS, TAXA, output

NUMBER = re.compile(r"-?\d[\d,]*[.,]\d+(?:e[-+]\d+)?")


def text_of(page):
    body = re.sub(r"<style.*?</style>|</?(?:bdi|span|wbr)[^>]*>", "", page, flags=re.DOTALL)
    return unescape(re.sub(r"<[^>]+>", " ", body)).replace("−", "-")


@pytest.mark.parametrize("kind", KINDS)
def test_every_printed_number_is_on_the_page(kind):
    printed, page = output(kind)
    numbers = set(NUMBER.findall(printed))
    assert len(numbers) > 15
    assert numbers - set(NUMBER.findall(text_of(page))) == set()


def test_long_names_stand_in_full_somewhere():
    assert all(name in text_of(output("joint").page) for name in TAXA)
