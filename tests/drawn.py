"""Reading the words back from drawn exports."""

import re
from html import unescape

from pypdf import PdfReader


def pdf_text(path):
    (page,) = PdfReader(path).pages
    return " ".join(page.extract_text().split())


def svg_text(path):
    """matplotlib draws letters as shapes, after a comment that holds them."""
    return " ".join(map(unescape, re.findall(r"<!-- (.*?) -->", path.read_text(encoding="utf-8"))))
