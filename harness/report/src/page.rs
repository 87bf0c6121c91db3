//! The frame that every page shares.

use eesmr_figures::Figure;
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub(crate) fn document(title: &str, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(include_str!("../assets/page.css"))) }
            }
            body {
                main { (body) }
                script { (PreEscaped(include_str!("../assets/sort.js"))) }
            }
        }
    };
    page.into_string()
}

/// One of a grid of small figures.
pub(crate) fn figure(figure: &Figure) -> Markup {
    html! { figure { figcaption { (figure.title) } (PreEscaped(figure.small_svg())) } }
}

/// A table that sorts by any column. The first `text_columns` hold text, and the rest numbers.
pub(crate) fn table(
    header: &[&str],
    text_columns: usize,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Markup {
    html! {
        div.scroll { table.sortable {
            thead { tr { @for (index, name) in header.iter().enumerate() {
                th.number[index >= text_columns] { button type="button" { (name) } }
            } } }
            tbody { @for row in rows { tr { @for (index, cell) in row.iter().enumerate() {
                td.number[index >= text_columns] { (cell) }
            } } } }
        } }
    }
}
