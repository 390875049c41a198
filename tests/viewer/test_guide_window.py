"""The window of the user guide."""

from qtpy.QtCore import QUrl
from qtpy.QtGui import QTextFormat

from napari_elastica.viewer.panels.guide import GuideLink


def link_styles(browser):
    block = browser.document().begin()
    while block.isValid():
        yield from (span.format for span in block.textFormats() if span.format.isAnchor())
        block = block.next()


def test_links_have_the_themes_text_colour_on_every_page(qtbot):
    qtbot.addWidget(link := GuideLink())
    link.click()
    browser = link.browser
    for go in (lambda: None, lambda: browser.setSource(QUrl("files.md")), browser.backward):
        go()
        styles = list(link_styles(browser))
        assert styles
        for style in styles:
            assert style.anchorHref()
            assert style.fontUnderline()
            assert not style.hasProperty(QTextFormat.Property.ForegroundBrush)
    browser.close()
