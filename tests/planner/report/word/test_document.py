import numpy as np
import pytest

from planner.report.word.pictures import DOTS_PER_PX
from tests.planner.report.word.reading import converted

RED, BLUE, WHITE = (255, 0, 0), (0, 0, 255), (255, 255, 255)


def table(title, *rows):
    cells = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows[1:])
    head = "".join(f"<th>{cell}</th>" for cell in rows[0])
    return f'<div aria-label="{title}"><table><thead><tr>{head}</tr></thead><tbody>{cells}</tbody></table></div>'


def test_headings_lists_and_captions_are_word_s_own():
    word = converted(
        "<h2>Cost <small>Plan 2</small></h2><p>It is\n <b>low</b>.<span class='screen-only'> Tap.</span></p>"
        f"<ul><li>One</li></ul>{table('Parts', ['Part', 'USD'], ['Haulage', '1,200'])}"
        f"<details><summary>Detail</summary><h3>Roads</h3>{table('Roads', ['Road'], ['A1'])}</details>"
    )
    assert word.paragraphs == [
        ("Title", "Title"),
        ("Heading 1", "Cost (Plan 2)"),
        ("Body Text", "It is low."),
        ("List Bullet", "One"),
        ("Caption", "Table 1. Parts"),
        ("Heading 2", "Detail"),
        ("Heading 3", "Roads"),
        ("Caption", "Table 2. Roads"),
    ]
    assert word.body.xpath("//w:fldSimple/@w:instr") == [r"SEQ Table \* ARABIC"] * 2
    assert word.body.xpath("//w:tr[w:trPr/w:tblHeader]//w:t/text()") == ["Part", "USD", "Road"]
    assert word.document.styles.element.xpath("//w:lang/@w:val") == ["en-GB"]


def test_a_long_table_is_one_and_a_wide_one_repeats_its_first_column():
    rest = f'<details class="continued"><summary>1 more</summary>{table("", ["Road"], ["B2"])}</details>'
    assert converted(table("Roads", ["Road"], ["A1"]) + rest).tables == [[["Road"], ["A1"], ["B2"]]]
    amounts = [f"{n},000,000,000" for n in range(1, 9)]
    left, right = converted(table("Wide", ["Year", *"abcdefgh"], ["2027", *amounts])).tables
    assert left[1] == ["2027", *amounts[:4]]
    assert right == [["Year", *"efgh"], ["2027", *amounts[4:]]]


def test_a_figure_is_painted_where_and_as_the_page_s_styles_say():
    word = converted(
        '<figure aria-label="Bars by year. The table has them."><div class="plot" style="--at:75%">'
        '<svg viewBox="0 0 4 1"><path d="M0 0h1v1h-1z"/><path class="dot" d="M2 .5h0"/></svg>'
        "<span></span></div></figure>",
        ".plot{width:400px;height:100px;background:#fff;--tint:#f00} svg{position:absolute;fill:var(--tint)}"
        "path.dot{stroke:#00f;stroke-width:10;stroke-linecap:round;vector-effect:non-scaling-stroke}"
        "span{position:absolute;left:calc(var(--at) + 1rem);bottom:0;translate:-50%;width:20px;height:20px;background:#00f}",
    )
    (image,) = word.images
    spots = {(50, 50): RED, (110, 50): WHITE, (200, 50): BLUE, (208, 50): WHITE}
    spots |= {(308, 90): BLUE, (324, 90): BLUE, (328, 90): WHITE, (316, 75): WHITE}
    assert {at: image.getpixel([(each + 2) * DOTS_PER_PX for each in at]) for at in spots} == spots
    assert word.styled("Caption") == ["Figure 1. Bars by year"]
    assert word.alt_texts == ["Bars by year. The table has them."]
    assert image.width / word.document.inline_shapes[0].width.inches >= 300


@pytest.mark.parametrize(
    "markup",
    [
        "<canvas></canvas>",
        "<figure><canvas></canvas></figure>",
        '<figure><svg viewBox="0 0 1 1"><text>A</text></svg></figure>',
        '<figure><svg viewBox="0 0 1 1"><g transform="scale(2)"><path d="M0 0h1"/></g></svg></figure>',
        '<figure><p style="background:linear-gradient(red, blue)">A</p></figure>',
        '<style>p::after{content:"";display:block;background:url(a.png)}</style><figure><p>A</p></figure>',
        '<p><i style="background:red"></i> Shortfall</p>',
        '<table><tr><td><span style="position:absolute">A</span></td></tr></table>',
    ],
)
def test_what_cannot_be_drawn_is_an_error_and_never_vanishes(markup):
    with pytest.raises(NotImplementedError, match="The Word file cannot"):
        converted(markup)


def test_a_name_is_text_and_no_formula_field_or_markup():
    word = converted("<p>&lt;w:p&gt; $x^2$ \x0b{ PAGE }</p><figure><p>$\\frac{$</p></figure>")
    assert word.styled("Body Text") == ["<w:p> $x^2$ { PAGE }"]
    assert word.alt_texts[0].endswith("$\\frac{$")


@pytest.mark.filterwarnings("error")
def test_a_letter_that_no_font_has_gets_one_warning(caplog):
    converted("<figure><p>Kiln\U0010fff0</p></figure>")
    assert caplog.text.count("No font on this machine can draw") == 1


def test_the_first_word_of_a_hebrew_name_is_drawn_on_the_right():
    # Yod is a small mark at the top of the line, and the final kaf reaches below it.
    (image,) = converted("<figure><p>\u05d9 \u05da</p></figure>").images
    rows, columns = np.nonzero(np.asarray(image.convert("L")) < 128)
    assert columns[rows.argmax()] < (columns.min() + columns.max()) / 2
